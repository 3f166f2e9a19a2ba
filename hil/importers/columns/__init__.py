"""Stage 2: from a table's columns to channels with roles and units."""
