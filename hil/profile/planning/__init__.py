"""Forecast and audit a whole profile before it runs."""
