"""The simulated instrument families, written from public documentation and not from drivers."""
