"""The estimators. Each takes arrays and returns a plain record."""
