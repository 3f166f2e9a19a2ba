"""Read a profile file: its keys, settings and sentences."""
