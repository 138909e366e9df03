"""Views of a whole study."""
