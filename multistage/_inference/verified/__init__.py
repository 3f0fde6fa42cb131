"""Rates that rest on the verified labels, and not on the model."""
