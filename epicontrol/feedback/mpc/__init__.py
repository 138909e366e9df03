"""Model predictive control.

The `controller` makes one decision with the planner of `epicontrol.optimal`. `closed_loop` runs it on a
plant, with an extended `kalman` filter where the state is not reported exactly.
"""
