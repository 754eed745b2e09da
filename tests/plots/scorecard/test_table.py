"""The portrait plot of one run."""

import pytest

import climstat
from climstat.plots.marks import marks_of
from tests.figure_checks import faults, texts
from tests.plots.scorecard.cards import changed, drawn, synthetic


@pytest.fixture(scope="module")
def seasonal():
    """The run lacks the baseline's bias in DJF, and has twice as much in JJA."""

    def dataset(seed, offsets):
        return {season: synthetic(seed + n, offset) for n, (season, offset) in enumerate(offsets.items())}

    runs = {"base": dataset(0, {"DJF": 3, "JJA": 3}), "run": dataset(10, {"DJF": 0, "JJA": 6})}
    return climstat.scorecard(
        runs, dataset(20, {"DJF": 0, "JJA": 0}), baseline="base", region=["global", "tropics"]
    )


def test_each_cell_has_the_change_of_its_season_and_region(seasonal):
    figure = drawn(seasonal)
    for axes, region in zip(figure.axes, ["global", "tropics"]):
        winter, summer = seasonal["rmse_change"].sel(run="run", field="tas", region=region).values
        assert axes.get_title() == {"global": "(a) global", "tropics": "(b) tropics"}[region]
        assert [label.get_text() for label in axes.get_xticklabels()] == ["DJF", "JJA"]
        assert {(label.x, label.y): label.text for label in marks_of(axes).labels} == {
            (0.5, 0.5): f"−{-winter:.0f}% ●",
            (1.5, 0.5): f"+{summer:.0f}% ●",
        }
    run = seasonal.sel(run="run")
    index, change = run["rmse_index"].item(), run["rmse_index_change"].item()
    assert f"index: {index:.3g} ({-change:.0f}% lower, significantly better)" in figure.get_suptitle()
    assert faults(drawn(seasonal.isel(region=[0]))) == []


def test_without_observations_it_has_the_changes_in_the_fields_unit_and_their_tests():
    result = changed({"base": synthetic(1), "warm": synthetic(2, 3)})
    warm = result.sel(run="warm")
    shown = texts(drawn(result))
    for expected in (
        f"{warm['mean_change'].item():+.3g} ●",
        f"{warm['rms_difference'].item():.3g}",
        "air temperature (tas, K)",
        "differs, p < 0.001",
        "the climates differ (p < 0.001)",
    ):
        assert expected in shown


def test_a_baseline_alone_shows_its_means():
    result = changed({"base": synthetic(1)})
    assert f"{result['mean'].item():.4g}" in texts(drawn(result))
