"""What all simulated instruments share. The makers' dialects are in `families`."""
