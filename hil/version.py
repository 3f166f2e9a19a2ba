"""The release number, which every session and model records."""

__version__ = "0.2.0"
