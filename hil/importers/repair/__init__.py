"""Stage 3: from channels to a recording in our units, sign and time."""
