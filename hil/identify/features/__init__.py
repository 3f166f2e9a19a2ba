"""What a recording shows without a fit: noise, segments, pulses and capacity."""
