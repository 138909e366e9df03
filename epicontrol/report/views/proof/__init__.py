"""Views of the results of ``epicontrol.proof``."""
