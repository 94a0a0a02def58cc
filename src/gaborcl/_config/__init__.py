"""The config file: its schema, its loader and its reference page."""
