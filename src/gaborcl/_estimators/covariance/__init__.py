"""The true covariance of the band powers."""
