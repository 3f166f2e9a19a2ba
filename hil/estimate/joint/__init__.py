"""The default estimator: a Gaussian-sum bank of extended Kalman filters."""
