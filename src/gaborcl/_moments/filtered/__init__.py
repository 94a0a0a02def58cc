"""What filters do to the mean pseudo-spectra, measured on simulations."""
