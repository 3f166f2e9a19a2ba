"""Read other testers' files into recordings."""
