"""The record of a test: an HDF5 file and, while it is being written, a journal beside it."""
