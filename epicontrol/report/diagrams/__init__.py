"""Diagrams of boxes and arrows, drawn with Matplotlib alone.

`transfers` finds the arrows of a model, `grid` places its compartments, `routing` bends the arrows and
sets their labels, and `compartments` draws the whole. `feedback` draws a loop. Both draw on a `sheet`.
"""
