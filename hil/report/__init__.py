"""Showing it: the terminal view, the live page and HTML reports."""
