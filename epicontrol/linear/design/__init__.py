"""Controllers designed to a specification.

`compensators` and `lqr` state families of controllers for a `problem`. `search` tunes one on the quick
estimates of `screen` and assesses the best; `root_locus` is the procedure by hand. Each gives a `result`.
"""
