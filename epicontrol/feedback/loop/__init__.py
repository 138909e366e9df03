"""A controller closed around the nonlinear model.

`loop` reads the arguments into a `controllers` law, a `wiring` and a `start`. The `runner` integrates them by
`step_halving` of the Runge-Kutta `scheme`, or by `sampled_data` if the controller is Python with a sampling
period. The run's `record` is judged in `verdict`, with its `requirements`, and becomes a `response`.

`scheme` and `step_halving` are used here only.
"""
