"""The states at which a model rests.

`listing.equilibria` tries `exact`, falls back on `search`, and leaves `formulas` to match each equilibrium
with one of the `closed_forms` when asked. `spectrum` and `sector` judge computed eigenvalues.

Other packages use `points` to read ``at=``, `steady` for R0 and equilibria at thousands of values,
`set_point` for operating points, and `closed_forms`.
"""
