"""State-of-charge estimators, and the means to replay, score and validate them."""
