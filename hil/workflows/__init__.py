"""Whole jobs that join the bench, the simulator, the estimators and the reports."""
