"""Experiments on real data that the fits have not seen. `make validate` prints their table."""
