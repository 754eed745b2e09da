"""What a command's own function is given. The exported functions read their datasets by the same `Job`."""

from climstat.api.job import Job, Observations, Reference

__all__ = ["Job", "Observations", "Reference"]
