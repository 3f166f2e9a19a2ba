"""The estimators of the four papers, and the Kalman steps that they share."""
