"""Positions, grids, levels and regridding."""
