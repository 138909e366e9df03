"""Data tables, fitting and uncertainty."""
