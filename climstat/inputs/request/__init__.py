"""What was asked for: datasets, variables, seasons and the data options."""
