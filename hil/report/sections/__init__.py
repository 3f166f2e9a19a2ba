"""One module for each thing that a page can be about."""
