"""The scoring core, on which `gmrf-cost`, `scorecard` and `tune` are built.

A run is scored in four steps, each of which has its module.

1. `datasets` sorts the observations by season, and chooses the record of internal variability.
2. `reference` makes the observed climatology, and each run's bias from it.
3. `measures` turns a bias into one number with its standard error. The score is one such measure.
4. `ranking` puts the runs in order, tests their differences, and says what may mislead in that.

The RMSE needs no record of internal variability, and takes a shorter way: `rmse_index` sums it up over
fields, seasons and regions, and `changes` tests a run against the baseline.

Beside these, `significance` tests the bias in each cell, and `covariance` has what the GMRF cost needs.
"""
