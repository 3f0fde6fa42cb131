"""What follows from the coefficients."""
