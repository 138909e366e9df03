"""Splitting a model by age group or region."""
