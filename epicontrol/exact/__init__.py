"""Exact algebra on FLINT and sympy. It knows no model, and other packages may use every module.

- `rational`: rational functions, to and from sympy, and their shortest written form.
- `rewriting`: an expression in terms of a named quantity, such as R0.
- `algebraic`: the real roots of a polynomial, and exact arithmetic and signs with them.
- `matrices`, `graph`: linear algebra over any exact numbers, and the block structure that it uses.
- `invariants`: the weighted sums in which terms cancel.
- `elimination`, `piecewise`: all solutions of a polynomial system, and of one with switches and roots.
- `routh_hurwitz`, `eigenvalues`: how many roots lie on each side of the imaginary axis.
"""
