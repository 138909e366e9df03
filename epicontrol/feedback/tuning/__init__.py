"""Tuning on the nonlinear loop: `search` varies the parameters of one of the controller `structures`."""
