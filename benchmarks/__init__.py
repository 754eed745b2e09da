"""Side-by-side timings. `make bench` runs them all; `make bench ONLY=cost` runs one module."""
