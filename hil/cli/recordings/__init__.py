"""The commands that work on recordings and models."""
