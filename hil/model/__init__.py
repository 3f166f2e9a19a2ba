"""The cell model: its tables, its file, and the compiled step that fits and filters share."""
