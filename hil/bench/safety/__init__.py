"""What stops a run: limits, plausibility checks, the interlock and the guard."""
