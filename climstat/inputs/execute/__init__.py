"""The third stage of reading: slabs of data, summed as the plan says."""
