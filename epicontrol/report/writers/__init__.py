"""One writer for each format, all from the same blocks. They share `cells` and `figures`."""
