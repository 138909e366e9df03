"""What every layer shares. It knows no model, and others may use every module but `processes`.

`errors`, `checks` and `arrays` serve arguments, `files` and `workbooks` read and write, and `result` and
`printing` turn results into data. `budget` limits the time of one task and `parallel` spreads many over
cores; both get their workers from `processes`.
"""
