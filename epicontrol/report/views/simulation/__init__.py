"""Views of the results of ``epicontrol.simulation``."""
