"""Driver files: their schema, their commands and the replies to those."""
