"""Views of the results of ``epicontrol.estimation``."""
