"""The control loop: set the current, sample, and decide when a step ends."""
