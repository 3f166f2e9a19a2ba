"""Firmware in the loop: an estimator that runs on a board, or in another program."""
