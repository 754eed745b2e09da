"""`tune`: which parameters to run next."""
