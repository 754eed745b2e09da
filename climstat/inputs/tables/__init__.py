"""CSV files and text."""
