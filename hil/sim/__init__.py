"""A simulated bench: a cell, its wiring, and instruments that speak their own protocols."""
