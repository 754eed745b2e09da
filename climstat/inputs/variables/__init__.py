"""Which variable is meant, and what its stored numbers stand for."""
