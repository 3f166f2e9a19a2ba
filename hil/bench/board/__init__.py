"""A battery management system on the bench: read it, record it, and watch the cells it reports."""
