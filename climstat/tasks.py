"""`Workers` can be imported from here too."""

from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

__all__ = ["DEFAULT_SEED", "SERIAL", "Workers"]
