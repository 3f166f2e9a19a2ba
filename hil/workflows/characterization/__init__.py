"""`hil characterize`: design a short test, run it, fit a model, and say how far to trust it."""
