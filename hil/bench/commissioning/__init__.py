"""Prove a bench with no cell in it: each instrument tests the other."""
