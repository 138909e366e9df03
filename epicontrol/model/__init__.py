"""The model, which a user writes once and from which everything else is derived.

Text goes through `grammar` into a `document`, whose tables are checked and become a `system` (the structure)
and a `model` (the structure with values). `loading` gets a document from `formats` or the catalogue;
`fractional` and `strata` edit one.

Other packages may use `types` and `arguments` (what public functions take, and its one reader), `model` (with
`system_of` and its neighbours as the only way inside), `system`, `numeric` (the CasADi form), `grammar`,
`algebra`, `quantities`, `terms`, `infected`, `loading` and `fractional`.
"""
