"""How results are shown: in a terminal, in a notebook, as a plot and in a document.

`display` finds a result's view in `views`. A view puts what there is to say in `blocks`, and draws with
`style`; one of the `writers` turns the blocks into a format, with `mathematics` and `escaping`. `report`
collects blocks into a document, which `summary` opens and `provenance` closes. `diagrams` draws boxes and
arrows. Results reach `display` only through `Result`.
"""
