"""What battery management systems say: their frames, and the readings in those. Opens no port."""
