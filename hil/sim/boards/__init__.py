"""Simulated battery management boards. Like the instruments, they read no driver file."""
