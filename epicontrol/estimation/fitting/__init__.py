"""Maximum-likelihood fits, and their uncertainty.

`fit.fit` reads a `problem` with its `unknowns` for each data set, and joins them (`joint`). `search` then
minimizes the residuals of the `likelihood` about the values of the `predictor`. The result answers through
`estimates`, from `uncertainty`, `quantities`, `diagnostics` and `prediction`.
Others may use `fit`, `comparison`, `prediction`, `estimates` and `joint`.
"""
