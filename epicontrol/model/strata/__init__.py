"""Splitting a model by age group or region.

`stratify` reads the groups and builds the new document, `coupling` writes each expression for each group, and
`contacts` reads the contact matrix.
"""
