"""What a model does for all parameter values: its bifurcation at R0 = 1, its endemic states, its bounds."""
