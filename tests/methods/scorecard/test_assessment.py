"""The scorecard's overall uncertainty and its verdicts, where seasons and regions share their variability."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import prepare, scorecard
from tests.literal import exponential_fields, persistent
from tests.support import yearly

SIDE = 6
SEASONS = ("DJF", "MAM", "JJA", "SON")
OVERLAPPING = ["domain", "south=0:6", "west=0:10,0:6"]
PATTERN = np.cos(np.arange(SIDE) / 2)[:, None] + np.zeros(SIDE)


def record(rng, years, bias=0.0):
    """Synthetic seasons that are serially correlated. As from January, the first winter is missing."""
    values = persistent(exponential_fields(rng, 4 * years, SIDE), 0.7) + bias
    seasons = {season: yearly(values[position::4]) for position, season in enumerate(SEASONS)}
    return seasons | {"DJF": seasons["DJF"].isel(year=slice(1, None))}


@pytest.mark.parametrize(("lengths", "bias"), [((20, 20), 1), ((3, 30), 0)])
def test_overall_errors_and_p_values_come_true(lengths, bias):
    rng = np.random.default_rng(0)
    cards = []
    for _ in range(10):
        runs = {f"run{n}": record(rng, lengths[n > 0], bias * PATTERN) for n in range(6)}
        cards.append(scorecard(runs, record(rng, 30), region=OVERLAPPING, baseline="run0"))

    def of_others(name):
        return np.array([card[name].values[1:] for card in cards])

    spread = np.sqrt(of_others("overall_score").var(axis=1, ddof=1).mean())
    # The error is cautious: over many trials this ratio is 0.8, and so few leave it uncertain by a tenth.
    assert 0.6 < spread / np.sqrt(np.mean(of_others("overall_score_se") ** 2)) < 1.1
    assert np.mean(of_others("p_baseline") <= 0.05) < 0.1
    assert 0.3 < np.mean(of_others("p_baseline") <= 0.5) < 0.65
    assert (of_others("verdict") != 0).any(axis=(2, 3, 4)).mean() < 0.1
    if bias:
        # Were the twelve scores taken for independent, the error would come out far too small.
        naive = np.sqrt(np.mean(of_others("score_se") ** 2) / 12)
        assert spread > 2 * naive
    else:
        ratios = of_others("overall_score") / of_others("overall_score_floor")
        assert np.mean(ratios**2) == pytest.approx(1, abs=0.2)


def test_a_region_given_twice_adds_no_certainty():
    rng = np.random.default_rng(1)
    runs = {name: record(rng, 10, PATTERN) for name in "ab"}
    obs = record(rng, 20)
    once, twice = (scorecard(runs, obs, region=names, baseline="a") for names in (["all"], ["all", "domain"]))
    for name in ("overall_score", "overall_score_se", "p_baseline"):
        assert_allclose(twice[name], once[name])


def test_a_change_is_found_where_it_is():
    rng = np.random.default_rng(2)
    changed = record(rng, 30)
    changed["JJA"] = changed["JJA"] + 3 * (changed["JJA"]["lat"] < 5)
    runs = {"changed": changed, "base": record(rng, 30)}
    card = scorecard(runs, record(rng, 30), region=["south=0:4", "north=6:10"], baseline="base")
    verdicts = card["verdict"].sel(run="changed", field="tas").to_series()
    assert verdicts["JJA"].to_dict() == {"south": 1, "north": 0}
    assert (verdicts.drop("JJA") != 0).sum() <= 1  # a false discovery rate allows the odd one
    assert card["p_baseline"][0] < 0.001
    assert card["overall_change"][0] > 0


def test_parts_of_a_control_run_are_seldom_told_apart(shared):
    control = "access/tas_Amon_ACCESS-ESM1-5_piControl_r1i1p1f1_gn_010101-018012.nc"
    seasons = [prepare(control, season=season, period=(102, 180)) for season in SEASONS]
    obs = [fields.isel(time=slice(30)) for fields in seasons]
    runs = {
        f"from{start}": [fields.isel(time=slice(start, start + 7)) for fields in seasons]
        for start in range(30, 79, 7)
    }
    regions = ["global", "tropics", "land"]
    p_values = [
        scorecard(dict(list(runs.items())[first:]), obs, region=regions, baseline=label)["p_baseline"].values[
            1:
        ]
        for first, label in enumerate(list(runs)[:-1])
    ]
    assert (np.concatenate(p_values) <= 0.05).sum() <= 3  # of 21 pairs
