"""From a channel's pixels to its coefficients and pseudo-spectra."""
