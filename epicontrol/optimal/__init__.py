"""Optimal control by direct transcription, shooting and the sweep.

`OptimalControl.solve`, in `problem`, is one pass. A `statement` becomes a numeric `formulation`; `reductions`
make that smooth; a method in `direct` or `indirect` solves it; independent `evidence` checks the answer; and
that becomes a `solution`. The methods share one interface, `method`, one form of answer, `curves`, and the
tools in `candidates`.

Other packages may use `problem`, `statement`, `formulation` and `planner`, and the results in `solution`,
`evidence`, `outcome`, `comparison`, `pareto` and `pontryagin`.
"""
