"""Views of the results of ``epicontrol.scenarios``."""
