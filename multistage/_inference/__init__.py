"""From estimates to what can be said: quantities, intervals, tests and checks."""
