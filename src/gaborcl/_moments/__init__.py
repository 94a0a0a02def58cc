"""Means and covariances of pseudo-spectra."""
