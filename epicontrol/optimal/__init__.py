"""Optimal control by direct transcription, shooting and the sweep."""
