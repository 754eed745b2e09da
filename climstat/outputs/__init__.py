"""A result Dataset to NetCDF, CSV, JSON and tables for the terminal."""
