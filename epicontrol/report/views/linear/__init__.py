"""Views of the results of ``epicontrol.linear``."""
