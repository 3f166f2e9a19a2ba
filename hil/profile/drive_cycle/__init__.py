"""Read a drive cycle from a table of numbers."""
