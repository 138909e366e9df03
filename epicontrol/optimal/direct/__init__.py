"""The direct method: Radau collocation, solved by IPOPT.

`method` refines the mesh. On each mesh a `transcription` builds a `separable` program, and `solvers` hands it
to IPOPT, whole or after `condensing`. If no start converges, `infeasibility` looks for the cause.
"""
