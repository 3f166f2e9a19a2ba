"""The commands that are used at the bench."""
