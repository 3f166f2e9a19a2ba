"""Plots, and the downsampling of long traces for them."""
