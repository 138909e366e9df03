"""Views of global stability."""
