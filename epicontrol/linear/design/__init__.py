"""Compensators designed to a specification."""
