"""What is observed: spectra, fields, windows, masks, noise, templates and bins."""
