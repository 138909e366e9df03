"""Controllers on the nonlinear model.

`loop` closes a controller around a model and judges the run. `robustness` runs that loop on many plants,
`tuning` with many controllers, and `mpc` with a controller that solves an optimal-control problem.
`operating_point` finds the steady state of a set-point, and `export` hands a model to python-control.

Other packages use only the public functions and result classes.
"""
