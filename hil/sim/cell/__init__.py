"""The simulated cell: its chemistry, its equations and its own record."""
