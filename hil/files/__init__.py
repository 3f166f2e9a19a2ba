"""Reading the files that people type, finding built-in ones, and writing results."""
