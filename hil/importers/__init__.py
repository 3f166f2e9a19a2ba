"""Other testers' files, read into recordings."""
