"""What the differences of splits show: their noise, and the null tests."""
