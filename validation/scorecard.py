"""`scorecard`: ensemble members differ only by internal variability, in every region and season."""

import numpy as np

from climstat import prepare, scorecard
from validation.harness import (
    ACCESS_CONTROL,
    FORCINGS,
    OTHER_REGIONS,
    in_parallel,
    mean_of,
    ncar,
    ncar_file,
    within,
    years_from,
)

COMMAND = "scorecard"
PERCENT = "{:.1%}"
REGIONS = ["global", "tropics", "extratropics", "land", "ocean"]
#: The first year and the length of each period of the NCAR runs.
PERIODS = ((1890, 30), (1930, 30), (1970, 30), (1915, 20), (1950, 50))


def ncar_members():
    """Each run in turn is the observations, for the members of either ensemble."""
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
        COMMAND,
        f"{experiment}: any field, season or region better or worse",
        flagged.mean(),
        None,
        0.1,
        PERCENT,
        pairs,
    )
    yield within(
        COMMAND, f"{experiment}: scatter over `overall_score_se`", np.sqrt(scatter / claimed), 0.7, 1.3
    )


def under_a_trend(region):
    """Five years at the start, the middle and the end of the 50 warming years of another member."""
    runs = ncar(region)
    records = []
    for numbers in FORCINGS:
        for turn in range(len(numbers)):
            observed, *others = np.roll(numbers, turn)
            obs = years_from(runs[observed], 1950, 50)
            short = [years_from(runs[number], first, 5) for number, first in zip(others, (1972, 1950, 1995))]
            for whole_record in (False, True):
                perfect = scorecard(short[1:], obs, whole_record=whole_record)
                biased = scorecard(
                    [run + 0.5 for run in short], obs, baseline="run1", whole_record=whole_record
                )
                ratios = (perfect["overall_score"] / perfect["overall_score_floor"]).values ** 2
                records.append(
                    {
                        "whole": whole_record,
                        "ratio": ratios,
                        "rejected": biased["p_baseline"].values[1:] <= 0.05,
                    }
                )
    return records


def trend_rows():
    records = in_parallel(under_a_trend, OTHER_REGIONS)
    for name, experiment, limits, form in (
        (
            "rejected",
            "five-year members under an observed trend: `p_baseline` below 0.05",
            (None, 0.1),
            PERCENT,
        ),
        ("ratio", "the same: squared score over that expected of a perfect model", (0.8, 1.25), "{:.2f}"),
    ):
        remark = f"; with `--whole-record` {form.format(mean_of(records, name, whole=True))}"
        yield within(COMMAND, experiment, mean_of(records, name, whole=False), *limits, form, remark)


def rows():
    yield from calibration("NCAR members, five regions", list(ncar_members()))
    yield from calibration(
        "parts of the ACCESS control, four seasons, five regions", list(parts_of_control())
    )
    yield from trend_rows()
