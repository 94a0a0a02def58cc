"""From an experiment in the config, and its files, to what the numerics take."""
