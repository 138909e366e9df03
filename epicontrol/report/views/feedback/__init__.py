"""Views of the results of ``epicontrol.feedback``."""
