"""The samplers of the two bias models."""
