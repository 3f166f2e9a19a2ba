"""A cell through its life: cut recordings into cycles, and measure each."""
