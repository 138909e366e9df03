"""Polynomials, rational functions, real roots and Routh-Hurwitz, exactly. Nothing here knows a model."""
