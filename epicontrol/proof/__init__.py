"""Stability proofs for all parameter values, their certificates, and the claims of papers.

Any search may propose, and `checker` alone decides. `local` and `lyapunov` are the two provers, and both find
their evidence with `signs`. `behaviour`, `claims` and `conditions` work in the symbols of `scope`. Other
packages use the provers, `behaviour`, `verification`, and the results.
"""
