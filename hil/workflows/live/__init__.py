"""Estimators that follow a run, each in a process of its own."""
