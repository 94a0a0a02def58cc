"""The fit for one pair of channels, whose band powers are the CMB's."""
