"""Estimating a model with random intercepts: its maximum, its effects and its posterior."""
