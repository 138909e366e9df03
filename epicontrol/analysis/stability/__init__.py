"""Local stability: the `jacobian`, its `characteristic` polynomial, and `routh` and `matignon`."""
