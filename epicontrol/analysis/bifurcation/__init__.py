"""Equilibria as one parameter varies.

`diagram.bifurcation` starts from the equilibria at a few values, continues the `curves` through them, and
locates the `events` at which an eigenvalue crosses the edge of stability.
"""
