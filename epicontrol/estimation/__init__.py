"""Estimation from data.

`tables` reads files, and knows no model. `data` holds any table as arrays, `observations` links its columns
to expressions of a model, and `clock` its dates to the model's time. `fitting` estimates the unknowns.
Other packages may use those three modules, and what the two folders list.
"""
