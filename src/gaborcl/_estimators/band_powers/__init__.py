"""From the pseudo-spectra to each pair's band powers."""
