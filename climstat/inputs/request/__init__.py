"""What was asked for: datasets, variables, seasons and regions."""
