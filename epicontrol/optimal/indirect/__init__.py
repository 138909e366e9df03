"""The methods that solve Pontryagin's equations under the control `law`.

They are `shooting`, on a `boundary`-value problem, and the forward-backward `sweep`.
"""
