"""`scorecard` and `tune` can be imported from here too."""

from climstat.api.scoring import scorecard, tune

__all__ = ["scorecard", "tune"]
