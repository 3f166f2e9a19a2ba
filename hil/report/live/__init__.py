"""Views of a run in progress: the terminal and the live page."""
