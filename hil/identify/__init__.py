"""From recordings to a model: reading the signal, placing it in SOC, and the fits."""
