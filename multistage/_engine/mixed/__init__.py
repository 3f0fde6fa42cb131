"""Random intercepts: the likelihood given their effects, and with those integrated out."""
