"""Area means through time: their means, trends and variability, and whether a run drifts."""
