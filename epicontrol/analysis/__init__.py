"""Equilibria, reproduction numbers, Routh-Hurwitz and bifurcations."""
