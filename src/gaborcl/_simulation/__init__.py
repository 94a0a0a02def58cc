"""Skies and noise on pixels, and their pseudo-spectra."""
