"""One model in many cases. Others may use `sweep`, and `sobol`, `correlation` and `stability` on top.

`sweep` reads the `cases` and the `measures`, cuts the cases into chunks, and hands each `chunk` to a worker,
which integrates its cases together (`batch`). A `checkpoint` keeps the finished chunks.
"""
