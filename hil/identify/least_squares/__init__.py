"""The default fit: robust least squares with priors, and the choice of parts."""
