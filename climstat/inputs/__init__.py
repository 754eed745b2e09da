"""Files to clean fields: finding, axes, time, units, levels and regridding."""
