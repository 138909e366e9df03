"""Controllers on the nonlinear model, MPC and robustness."""
