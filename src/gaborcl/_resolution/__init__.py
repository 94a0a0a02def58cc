"""What pixels and a band limit can hold of a sky, and what the rest does to the bins."""
