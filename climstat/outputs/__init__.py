"""A result Dataset to NetCDF, CSV, a terminal table and HTML."""
