"""Linearized plants, their figures of merit and compensator design."""
