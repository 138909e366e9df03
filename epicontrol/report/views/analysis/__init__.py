"""Views of the results of ``epicontrol.analysis``."""
