"""The basic reproduction number.

`number` computes it, and asks `next_generation` for the algebra, which other packages may use too.
`sensitivity` differentiates it, and `critical` finds where it is 1.
"""
