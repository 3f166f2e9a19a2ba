"""Serve simulated instruments on loopback sockets and pseudo-terminals."""
