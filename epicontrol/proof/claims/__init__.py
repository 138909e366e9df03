"""Checking the formulas that a paper asserts about a model."""
