"""The Gaussian sources whose sum is a map: their one interface, and each kind of noise."""
