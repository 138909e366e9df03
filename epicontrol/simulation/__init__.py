"""Running a model over time.

`simulate` reads the inputs (`schedules`), finds where anything switches (`jumps`), integrates with LSODA
or a solver of `caputo`, and returns a `trajectory`. Other packages may use these four modules, and
`caputo.sensitivities`.
"""
