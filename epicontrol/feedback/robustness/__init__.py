"""One loop on many plants.

`monte_carlo` draws plants from an `uncertainty`, and a `trial` runs and judges each. Tuning uses all three.
"""
