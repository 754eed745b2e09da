"""The real data, and the rows of the table."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from climstat import prepare
from climstat.parallel.choice import allocated_cpus

DATA = Path(__file__).parents[2] / "shared" / "data"
MORE_DATA = DATA.parent / "more-data"
CMIP5 = (
    "CCSM4",
    "CNRM-CM5",
    "CanESM2",
    "GISS-E2-R",
    "HadGEM2-ES",
    "IPSL-CM5A-LR",
    "MIROC-ESM",
    "MPI-ESM-LR",
    "NorESM1-M",
    "bcc-csm1-1",
)
#: The NCAR runs, as members of an ensemble under one forcing and under another.
FORCINGS = ((57, 59, 60, 61), (66, 67, 68, 69))
ACCESS_CONTROL = DATA / "access/tas_Amon_ACCESS-ESM1-5_piControl_r1i1p1f1_gn_010101-018012.nc"

#: The methods' constants were chosen on these regions of the NCAR runs.
TUNING_REGIONS = {
    "globe": {},
    "tropics": {"lat": (-30, 30)},
    "north of 30N": {"lat": (30, 90)},
    "south of 30S": {"lat": (-90, -30)},
    "North America": {"lat": (25, 70), "lon": (-130, -60)},
    "Europe": {"lat": (30, 70), "lon": (-10, 60)},
    "Africa": {"lat": (-35, 35), "lon": (-20, 50)},
    "Atlantic": {"lat": (-40, 60), "lon": (-70, 20), "mask": "ocean"},
}
#: These took no part in that choice.
OTHER_REGIONS = {
    "East Asia": {"lat": (10, 60), "lon": (90, 150)},
    "South America": {"lat": (-55, 10), "lon": (-85, -30)},
    "Indian Ocean": {"lat": (-40, 25), "lon": (45, 110), "mask": "ocean"},
    "Australia": {"lat": (-45, -10), "lon": (110, 180)},
    "North Pacific": {"lat": (15, 60), "lon": (150, 230)},
}
REGIONS = TUNING_REGIONS | OTHER_REGIONS


@dataclass(frozen=True)
class Row:
    command: str
    experiment: str
    target: str
    measured: str
    met: bool | None = None
    """None where there is no target."""

    def __str__(self):
        met = {None: "", True: "yes", False: "**no**"}[self.met]
        topic = self.command if " " in self.command else f"`{self.command}`"
        return f"| {topic} | {self.experiment} | {self.target} | {self.measured} | {met} |"


def within(command, experiment, values, low, high, form="{:.2f}", remark=""):
    """A row whose values must all lie between two limits, of which the lower may be None."""
    values = np.atleast_1d(values)
    target = f"at most {form.format(high)}" if low is None else f"{form.format(low)} to {form.format(high)}"
    met = (values <= high).all() and (low is None or (values >= low).all())
    return Row(command, experiment, target, listed(values, form) + remark, bool(met))


def listed(values, form="{:.2f}"):
    return ", ".join(form.format(value) for value in values)


def ncar_file(number):
    return DATA / f"ncar-ensemble/TREFHT.B06.{number}.atm.1890-1999ANN.nc"


@lru_cache(maxsize=1)
def ncar(region):
    """The eight runs in a region, by number."""
    numbers = [number for members in FORCINGS for number in members]
    return {number: prepare(ncar_file(number), var="tas", **REGIONS[region]) for number in numbers}


def years_from(fields, first, count):
    start = int(np.searchsorted(fields["year"].values, first))
    return fields.isel(time=slice(start, start + count))


def in_parallel(function, items):
    """The records that a function gives for each item, as one list."""
    with ProcessPoolExecutor(allocated_cpus()) as pool:
        return [record for records in pool.map(function, items) for record in records]


def mean_of(records, name, **conditions):
    """The mean of one entry over the records that have it. A condition is a value, or several."""

    def meets(record):
        return all(
            record[key] in wanted if isinstance(wanted, tuple | dict) else record[key] == wanted
            for key, wanted in conditions.items()
        )

    return float(np.mean(np.hstack([record[name] for record in records if name in record and meets(record)])))
