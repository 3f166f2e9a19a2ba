"""The `hil` command: each module parses one command, calls the library and prints."""
