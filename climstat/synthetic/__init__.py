"""The synthetic runs and observations of `climstat demo`."""
