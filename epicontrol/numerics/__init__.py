"""Integrators, root finders, samplers and the boundary to CasADi. Nothing here knows a model."""
