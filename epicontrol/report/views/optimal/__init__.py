"""Views of the results of ``epicontrol.optimal``."""
