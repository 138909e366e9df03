"""Sweeps over many parameter values."""
