"""Finding a Lyapunov function and its evidence, or a counterexample. Nothing here is trusted."""
