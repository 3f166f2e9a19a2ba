"""Exchange messages with an instrument over VISA."""
