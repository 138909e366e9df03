"""Views of the results of ``epicontrol.model``."""
