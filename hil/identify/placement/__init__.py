"""Place a recording in SOC: where it shows full or empty, and where it starts."""
