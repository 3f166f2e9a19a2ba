"""Replay estimators over recordings, score them, and give a verdict."""
