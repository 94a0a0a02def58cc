"""The fit of the CMB and the foregrounds to the band powers of several pairs of channels."""
