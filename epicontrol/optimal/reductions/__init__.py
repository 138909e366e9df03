"""Easier problems that stand for a hard one. Each is a `reduction.Reduction`, with ``apply`` and ``invert``.

`chords` replaces a concave cost, `kinks` removes abs, min and max, and `logarithms` changes the states.
"""
