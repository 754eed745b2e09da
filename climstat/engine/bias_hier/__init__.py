"""The bias that models share, and each one's own."""
