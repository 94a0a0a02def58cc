"""From pseudo-spectra or maps to band powers and parameters."""
