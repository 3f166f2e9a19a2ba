"""Checks before anything is switched on: ratings, wiring and `hil check`."""
