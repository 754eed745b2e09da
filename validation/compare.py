"""`compare-fields`: members of one ensemble must be alike, and runs under different forcings must not."""

from itertools import combinations

import numpy as np

from climstat import compare_fields, prepare
from climstat.common.notes import Notes
from climstat.engine.compare import swaps
from climstat.engine.compare.regions import compact_regions
from climstat.engine.compare.whitening import Whitener, standardised
from climstat.methods.compare.overall import plan_for
from climstat.methods.compare.pairing import USUAL_CELLS
from climstat.methods.compare.result import LEVEL
from climstat.parallel.tasks import DEFAULT_SEED
from validation.harness import (
    ACCESS_CONTROL,
    FORCINGS,
    REGIONS,
    Row,
    in_parallel,
    listed,
    mean_of,
    ncar_file,
    within,
    years_from,
)

COMMAND = "compare-fields"
PERCENT = "{:.1%}"
MOST_FALSE_ALARMS = 0.08
PERMUTATIONS = 199
#: The constants were chosen on the harness's regions. These took no part in that choice.
UNSEEN_REGIONS = {
    "Siberia": {"lat": (50, 75), "lon": (60, 140)},
    "Middle East": {"lat": (10, 45), "lon": (30, 80)},
    "Central America": {"lat": (0, 30), "lon": (-120, -55)},
    "South Pacific": {"lat": (-50, -10), "lon": (185, 270)},
    "Antarctica": {"lat": (-90, -72), "lon": (0, 180)},
}
#: Small regions at the edge of the sea ice, whose state can last for decades.
ICE_EDGES = {
    "Weddell Sea": {"lat": (-75, -50), "lon": (-60, 0)},
    "Ross Sea": {"lat": (-78, -55), "lon": (160, 230)},
    "Bering Sea": {"lat": (48, 70), "lon": (150, 205)},
}
ALL_REGIONS = REGIONS | UNSEEN_REGIONS | ICE_EDGES
#: The first year and the length of each period.
PERIODS = (
    *((first, 20) for first in (1900, 1925, 1950, 1975)),
    *((first, 30) for first in (1905, 1935, 1965)),
    *((first, 50) for first in (1895, 1945)),
    (1890, 110),
)
LENGTHS = (20, 30, 50, 110)
#: The forcings drift apart in the last decades; periods that end before this year can hardly tell them.
FORCINGS_PART = 1990
SAME_FORCING = [pair for members in FORCINGS for pair in combinations(members, 2)]
UNLIKE_FORCING = list(zip(*FORCINGS))


class OverallTest:
    """The command's overall test on one grid, without Li and Smerdon's, and with factorisations kept."""

    def __init__(self, fields):
        self.valid = fields["tas"].notnull().all("time").values
        lat, lon = (axis[self.valid] for axis in np.meshgrid(fields["lat"], fields["lon"], indexing="ij"))
        region = compact_regions(lat, lon, max(1, round(lat.size / USUAL_CELLS)))
        self.cells = [np.flatnonzero(region == number) for number in np.unique(region)]
        self.whiteners = [Whitener(lat[cells], lon[cells], 0.5) for cells in self.cells]

    def __call__(self, first, second):
        """`p_overall`, and whether a warning comes with it."""
        pair = np.array([fields["tas"].values[:, self.valid] for fields in (first, second)], dtype=float)
        notes = Notes()
        plan = plan_for(pair, "the pair", notes)
        if plan is None:
            return np.nan, True
        pair = standardised(pair, "pooled")
        statistics = sum(
            plan.statistics(pair[..., cells], whitener, PERMUTATIONS, [DEFAULT_SEED, 0])
            for cells, whitener in zip(self.cells, self.whiteners)
        )
        return swaps.p_values(statistics)[0], bool(notes.as_attrs().get("warnings"))


def ncar(region):
    numbers = [number for members in FORCINGS for number in members]
    return {number: prepare(ncar_file(number), var="tas", **ALL_REGIONS[region]) for number in numbers}


def in_region(region):
    runs = ncar(region)
    test = OverallTest(runs[57])
    records = []
    for first, length in PERIODS:
        setting = {"region": region, "length": length, "late": first + length > FORCINGS_PART}
        for pair in SAME_FORCING + UNLIKE_FORCING:
            p, warned = test(*(years_from(runs[number], first, length) for number in pair))
            if pair in SAME_FORCING:
                records.append(setting | {"rejected": p <= LEVEL, "warned": warned})
            else:
                records.append(setting | {"power": p <= LEVEL})
    return records


def check_shortcut():
    pair = [years_from(ncar("Europe")[number], 1900, 30) for number in SAME_FORCING[0]]
    if OverallTest(pair[0])(*pair)[0] != compare_fields(pair, permutations=PERMUTATIONS)["p_overall"].item():
        raise AssertionError("this experiment does not make the command's overall test")


def ensemble_rows():
    records = in_parallel(in_region, ALL_REGIONS)

    def false_alarms(experiment, shares, remark=""):
        return within(COMMAND, experiment, shares, None, MOST_FALSE_ALARMS, PERCENT, remark)

    both = [mean_of(records, "rejected", region=part) for part in (REGIONS, UNSEEN_REGIONS)]
    yield false_alarms("pairs of ensemble members said to differ", both)
    yield false_alarms("the same over the globe", mean_of(records, "rejected", region="globe"))
    by_region = {region: mean_of(records, "rejected", region=region) for region in REGIONS | UNSEEN_REGIONS}
    worst = max(by_region, key=by_region.get)
    remark = f" ({worst}, {len(PERIODS) * len(SAME_FORCING)} pairs)"
    yield false_alarms(f"the same in the worst of {len(by_region)} regions", by_region[worst], remark)
    at_ice = [mean_of(records, "rejected", region=region) for region in ICE_EDGES]
    yield false_alarms(f"the same at the ice edge: {', '.join(ICE_EDGES)}", at_ice)
    by_length = [mean_of(records, "rejected", length=length) for length in LENGTHS]
    yield false_alarms("the same with 20, 30, 50 and 110 years", by_length)
    yield Row(
        COMMAND,
        "pairs of ensemble members that draw a warning",
        "",
        listed([mean_of(records, "warned")], PERCENT),
    )
    for where, region in (("over the globe", "globe"), ("over all regions", ALL_REGIONS)):
        power = [mean_of(records, "power", region=region, length=length, late=True) for length in LENGTHS]
        experiment = f"forcings told apart {where}, by 20, 30, 50 and 110 years that end in the 1990s"
        yield Row(COMMAND, experiment, "", listed(power, "{:.0%}"))


def control_rows():
    """Another model, in which no forcing changes: the quarters of a control run against each other."""
    rejected = []
    for season in ("ANN", "MAM", "JJA", "SON"):
        for region in ("globe", "tropics", "north of 30N", "south of 30S"):
            control = prepare(ACCESS_CONTROL, var="tas", season=season, **REGIONS[region])
            test = OverallTest(control)
            quarters = [years_from(control, 101 + 20 * quarter, 20) for quarter in range(4)]
            rejected += [test(*pair)[0] <= LEVEL for pair in combinations(quarters, 2)]
    experiment = "ACCESS control run in quarters: pairs said to differ"
    yield within(COMMAND, experiment, np.mean(rejected), None, MOST_FALSE_ALARMS, PERCENT)


def rows():
    check_shortcut()
    yield from ensemble_rows()
    yield from control_rows()
