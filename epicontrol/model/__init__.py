"""Expressions, the model, its file and its numeric form."""
