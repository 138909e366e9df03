"""Solvers, input schedules and trajectories."""
