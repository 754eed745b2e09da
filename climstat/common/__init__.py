"""What several layers have in common: units, regions, names, remarks and the limits of the machine."""
