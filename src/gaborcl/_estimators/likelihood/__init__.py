"""The paper's likelihood of the pseudo-spectra."""
