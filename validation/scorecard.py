"""`scorecard`: siblings differ only by weather, however much their regions and seasons overlap."""

import numpy as np

from climstat import prepare, scorecard
from validation.harness import ACCESS_CONTROL, FORCINGS, ncar_file, within, years_from

COMMAND = "scorecard"
PERCENT = "{:.1%}"
REGIONS = ["global", "tropics", "extratropics", "land", "ocean"]
#: The first year and the length of each period of the NCAR runs.
PERIODS = ((1890, 30), (1930, 30), (1970, 30), (1915, 20), (1950, 50))


def siblings():
    """Each run in turn is the observations, for its siblings and for those of the other forcing."""
    members = {n: prepare(ncar_file(n), var="tas", grid=5.0) for numbers in FORCINGS for n in numbers}
    for turn, period in enumerate(PERIODS):
        parts = {number: years_from(fields, *period) for number, fields in members.items()}
        for position, (observed, obs) in enumerate(parts.items()):
            for numbers in FORCINGS:
                runs = {str(number): parts[number] for number in numbers if number != observed}
                baseline = list(runs)[(turn + position) % len(runs)]
                yield scorecard(runs, obs, region=REGIONS, baseline=baseline)


def parts_of_control():
    """Thirty years are the observations, in four seasons, and the rest is cut into runs, four at a time."""
    seasons = [
        prepare(ACCESS_CONTROL, season=name, period=(102, 180)) for name in ("DJF", "MAM", "JJA", "SON")
    ]
    for observed, first in ((102, 132), (151, 102)):
        obs = [years_from(fields, observed, 30) for fields in seasons]
        for length in (2, 3, 4, 6, 12):
            for group in np.arange(first, first + 48, length).reshape(-1, 4):
                runs = {
                    str(start): [years_from(fields, start, length) for fields in seasons] for start in group
                }
                yield scorecard(runs, obs, region=REGIONS, baseline=str(group[0]))


def calibration(experiment, cards):
    others = [card.drop_sel(run=card.attrs["baseline"]) for card in cards]
    rejected = np.concatenate([card["p_baseline"].values <= 0.05 for card in others])
    flagged = np.concatenate([(card["verdict"].values != 0).any(axis=(1, 2, 3)) for card in others])
    scatter = np.mean([card["overall_score"].var(ddof=1) for card in cards])
    claimed = np.mean([(card["overall_score_se"] ** 2).mean() for card in cards])
    pairs = f" of {rejected.size} pairs"
    yield within(
        COMMAND, f"{experiment}: `p_baseline` below 0.05", rejected.mean(), None, 0.1, PERCENT, pairs
    )
    yield within(
        COMMAND, f"{experiment}: any case better or worse", flagged.mean(), None, 0.1, PERCENT, pairs
    )
    yield within(
        COMMAND, f"{experiment}: scatter over `overall_score_se`", np.sqrt(scatter / claimed), 0.7, 1.3
    )


def rows():
    yield from calibration("NCAR siblings, five regions", list(siblings()))
    yield from calibration(
        "parts of the ACCESS control, four seasons, five regions", list(parts_of_control())
    )
