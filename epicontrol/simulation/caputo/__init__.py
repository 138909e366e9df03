"""Solvers for Caputo models, which integrate ``x(t) = x(0) + I^q f`` by product rules.

`solve` runs a model, and `error_control` chooses its `grid`. The two `methods` advance in `blocks` of
steps, and `memory` carries the past. `sensitivities` is the solver with derivatives, for fitting.
"""
