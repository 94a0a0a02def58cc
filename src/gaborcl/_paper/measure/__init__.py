"""Arrays for the figures and the claims, beyond an experiment's own products."""
