"""Regions from files: GeoJSON, shapefiles and NetCDF masks."""
