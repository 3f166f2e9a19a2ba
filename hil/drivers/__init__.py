"""Instruments over VISA: a transport, driver tables, and the roles that they fill."""
