"""What every fit gives: band powers, their errors, their checks and parameters."""
