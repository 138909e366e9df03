"""Views of designs."""
