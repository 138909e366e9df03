"""Solvers for Caputo models, which integrate ``x(t) = x(0) + I^q f`` by product rules."""
