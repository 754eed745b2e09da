"""Ranks, verdicts and caveats, which are the same in every command and for any measure of error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat import ClimstatError, gmrf_cost, scorecard
from climstat.common.notes import Notes
from climstat.common.statistics import OVERALL_SCORE
from climstat.engine.quadratic_forms import Measured, Noise, Projected
from climstat.engine.serial_correlation import Years
from climstat.engine.uncertainty import Uncertainty
from climstat.methods.scoring.measures import Key, Measure, RunErrors, RunMeasurer
from climstat.methods.scoring.ranking import (
    Ranking,
    check_baseline,
    coverage_of,
    failed_limits,
    nearly_same_cells,
)
from climstat.methods.scoring.reference import Reference, Run, ScoringOptions
from tests.support import yearly

SLOW = "too short to show variability over decades"
KEYS = [Key("tas", "ANN", region) for region in "abc"]
CELLS = np.ones(100, dtype=bool)


def record(seed, years=20, bias=0.0):
    return yearly(280 + bias + np.random.default_rng(seed).normal(size=(years, 18, 36)))


def made_up(roots, years=10, energy=0.0):
    """Errors near 1000 that are known to ±1/√2, so that a difference of two is in standard errors."""
    roots = 1000 + np.asarray(roots, dtype=float)
    zero = np.zeros(roots.shape)
    series = np.zeros((10, *roots.shape))
    projected = Projected(roots**2, series, series, None, zero + 1, zero, zero, zero, zero, zero)
    parts = zero[..., None]
    noise = Noise(Years(np.arange(10)), parts + energy, parts, parts[..., None])
    return Measured(
        projected, Uncertainty(2 * roots**2, zero + 1e9), Years(np.arange(years)), noise, noise.record
    )


def ranking_of(roots, baseline=None, lacking=(), **options):
    runs = {
        label: RunErrors(
            {KEYS[0]: np.arange(100) >= 6 * (label in lacking)},
            None if root is None else made_up(root, **options),
        )
        for label, root in roots.items()
    }
    return Ranking(runs, OVERALL_SCORE, baseline)


def notes_of(ranking):
    notes = Notes()
    ranking.note_caveats(notes)
    return "\n".join(notes.as_attrs().values())


def test_ranks_and_verdicts():
    roots = {"base": 0, "good": -2, "same": 0, "near": 1.9, "bad": 2, "holed": 5, "none": None}
    ranking = ranking_of(roots, "base", lacking=["holed"])
    found = {name: variable.values for name, variable in ranking.variables().items()}
    assert ranking.order == ["good", "base", "same", "near", "bad", "holed"]
    assert_allclose(found["rank"], [2, 1, 2, 4, 5, 6, np.nan])
    assert_allclose(found["overall_change"], [0, -2, 0, 1.9, 2, 5, np.nan])
    assert_allclose(found["overall_score_se"][:-1], 0.5**0.5, rtol=1e-3)
    assert_allclose(found["p_baseline"], 2 * stats.norm.sf([np.nan, 2, 0, 1.9, 2, 5, np.nan]), rtol=0.01)
    assert_allclose(found["overall_verdict"], [np.nan, -1, 0, 0, 1, np.nan, np.nan])
    assert ranking.summary() == [
        "No run can be called best: good was scored on other cells than holed.",
        "Each run is tested against the baseline, base, at the 5% level: good is better. bad is worse. same, "
        "near are within internal variability of it. holed is scored on other cells, and so not compared.",
    ]


@pytest.mark.parametrize(
    ("roots", "baseline", "winner", "words"),
    [
        ({"a": 3, "b": 0, "c": 9}, None, "b", ["b is the best run"]),
        ({"a": 3, "b": 0}, "a", "b", ["b is the best run", "b is better."]),
        ({"a": 1, "b": 0, "c": 9}, None, None, ["the overall scores of b, a may differ by chance"]),
        ({"a": 20, "b": None}, "a", None, ["a scores 1.02e+03; a perfect model would score about 0."]),
        ({"a": 0, "b": 9, "c": None}, "c", "a", ["a is the best run"]),
        ({"a": None}, None, None, ["There are no overall scores"]),
    ],
)
def test_the_best_run(roots, baseline, winner, words):
    ranking = ranking_of(roots, baseline)
    assert ranking.winner == winner
    assert len(ranking.summary()) == len(words)
    assert all(part in line for part, line in zip(words, ranking.summary()))


def test_long_lists_are_cut_short():
    assert "of a, b, c, d and 2 more may" in ranking_of(dict.fromkeys("abcdef", 0)).summary()[0]
    assert "than b, c, d and 2 more." in ranking_of(dict.fromkeys("abcdef", 0), lacking="bcdef").summary()[0]


def test_verdicts_by_region_allow_for_their_number():
    """The p-value of 0.036 would do alone, but the second smallest of three must be below 0.033."""
    cells = dict.fromkeys(KEYS, CELLS)
    runs = {
        "base": RunErrors(cells, None, {tuple(cells): made_up([0, 0, 0])}),
        "three": RunErrors(cells, None, {tuple(cells): made_up([-4, 2.1, 0])}),
        "two": RunErrors(
            {KEYS[1]: CELLS, KEYS[2]: np.arange(100) > 9}, None, {(KEYS[1], KEYS[2]): made_up([2.1, -4])}
        ),
        "elsewhere": RunErrors(
            {Key("tas", "DJF", "a"): CELLS}, None, {(Key("tas", "DJF", "a"),): made_up([0])}
        ),
    }
    ranking = Ranking(runs, OVERALL_SCORE, "base")
    found = ranking.against_baseline_by_key
    assert (list(found), list(found["two"]), found["elsewhere"]) == (
        ["three", "two", "elsewhere"],
        KEYS[1:],
        {},
    )
    assert [change.verdict for change in found["three"].values()] == [-1, 0, 0]
    assert_allclose(list(found["two"].values()), [[0.0357, 1], [6.33e-5, np.nan]], rtol=0.01)
    assert "a p-value of 0.036" in notes_of(ranking)


@pytest.mark.parametrize(
    ("roots", "baseline", "told"),
    [
        ({"a": 0, "b": 2.5, "c": 3}, None, "0.012"),
        ({"a": 0, "b": 0, "c": -2.5}, "a", "0.012"),
        ({"a": 0, "b": 1, "c": 2.5}, None, ""),
        ({"a": 0, "b": 3.8}, "a", "0.00014"),
        ({"a": 0, "b": 4}, "a", ""),
        ({"a": 0, "b": 1.9}, "a", ""),
    ],
)
def test_slow_variability_is_told_of_only_where_it_could_give_a_verdict(roots, baseline, told):
    notes = notes_of(ranking_of(roots, baseline))
    assert (f"a p-value of {told}," in notes) if told else not notes


def test_a_doubt_is_of_a_verdict_that_is_told_and_names_an_assumed_length():
    ranking = ranking_of({"a": 0, "b": 2.5}, "a")
    untold, told = Notes(), Notes()
    ranking.note_caveats(untold, 30, told=[])
    ranking.note_caveats(told, 30, told=["b"])
    assert not untold.as_attrs()
    assert "taken to be 30 years long" in told.as_attrs()["warnings"]
    assert "--climatology-years" not in notes_of(ranking)


@pytest.mark.parametrize(("years", "energy", "told"), [(2, 5100, True), (2, 4900, False), (10, 5100, False)])
def test_unequal_lengths_are_told_of_where_they_could_change_the_order(years, energy, told):
    """The closest squares are 2001 apart, and two years hold 0.4 of a year's variance more than ten."""
    runs = {
        label: RunErrors({}, made_up(root, own, energy))
        for label, root, own in (("a", 0, years), ("b", 1, 10), ("c", 9, 10))
    }
    assert ("differ in length" in notes_of(Ranking(runs, OVERALL_SCORE))) == told


def test_runs_may_differ_in_one_cell_of_twenty():
    everywhere = np.ones(40, dtype=bool)
    few, many, others = np.arange(40) >= 2, np.arange(40) >= 3, np.arange(40) < 37
    assert nearly_same_cells(everywhere, few)
    assert not nearly_same_cells(everywhere, many)
    assert coverage_of([(everywhere, few), (many, many)]) == ""
    digests = {coverage_of([(everywhere, few), (everywhere, cells)]) for cells in (many, many.copy(), others)}
    assert [len(digest) for digest in digests] == [12, 12]


def test_limits_and_baselines():
    values = {"a": 1.0, "b": 2.0, "c": np.nan}
    assert failed_limits("score", values, 1) == ["the score of b is above 1", "c has no score to hold to 1"]
    assert failed_limits("score", values, None) == []
    with pytest.raises(ClimstatError, match="'d' is not one of the runs"):
        check_baseline("d", list(values))


@pytest.mark.parametrize("rows_lacking", [0, 6])
def test_both_commands_test_alike_whichever_run_lacks_cells(rows_lacking):
    obs = record(0)
    holed = record(1, years=8, bias=0.3)
    holed["tas"][:, :rows_lacking] = np.nan
    holed["tas"][:, 9, :2] = np.nan
    runs = {"holed": holed, "whole": record(2, bias=0.34)}
    results = [method(runs, obs, baseline=baseline) for method in (gmrf_cost, scorecard) for baseline in runs]
    p_values = [
        np.nanmax(result[name]) for result in results for name in ("p_baseline", "p_change") if name in result
    ]
    assert 0.001 < p_values[0] < 0.99
    assert_allclose(p_values, p_values[0], rtol=1e-9)
    for result in results:
        assert result["overall_verdict"].isnull().all() == bool(rows_lacking)
        assert [bool(each) for each in result["coverage"].values] == [bool(rows_lacking), False]


@pytest.mark.parametrize("method", [gmrf_cost, scorecard])
def test_both_commands_tell_of_slow_variability(method):
    for bias, told in ((0.3, False), (0.36, True), (1, False)):
        result = method(
            {"base": record(1, bias=0.3), "run": record(2, bias=bias)}, record(0), baseline="base"
        )
        assert (0.002 < result["p_baseline"][1] <= 0.05) == told
        assert (SLOW in result.attrs.get("warnings", "")) == told


@pytest.mark.parametrize(("years", "long", "told"), [(10, 29, True), (9, 29, False), (10, 30, False)])
def test_slow_variability_is_told_of_only_where_it_is_not_allowed_for(years, long, told):
    runs = {"base": record(1, years, 0.3)}
    runs |= {str(step): record(2, years, 0.3 + step / 50) for step in range(1, 9)}
    result = scorecard(runs, record(0), baseline="base", variability=record(3, long))
    assert ((result["p_baseline"] > 0.002) & (result["overall_verdict"] == 1)).any()
    assert (SLOW in result.attrs.get("warnings", "")) == told


class MeanSquaredError(Measure):
    """A second measure of error, whose W is the diagonal of the cells' areas."""

    def __init__(self, reference, cells):
        super().__init__(reference, cells)
        self.areas = reference.areas[cells] / reference.areas[cells].sum()
        (anomalies,) = self.variability.take(cells).values
        self.products = {reference.names[0]: anomalies * self.areas @ anomalies.T}
        self.from_obs_error = reference.error_variances[0]

    def gradient(self, bias):
        return bias * self.areas


def test_another_measure_needs_only_its_own_weights():
    obs = record(0).swap_dims(year="time")
    reference = Reference.of(obs, obs, ["tas"], ScoringOptions(), Notes())
    rmse = MeanSquaredError(reference, np.ones(reference.domain.size, dtype=bool))
    fields = {
        f"run{seed}": record(seed, bias=1.0 if seed else 1.1).swap_dims(year="time") for seed in range(40)
    }
    measurer = RunMeasurer()
    runs = {
        label: measurer.errors({KEYS[0]: (rmse, Run.of(own, label, reference))}, ["ANN"])
        for label, own in fields.items()
    }
    found = Ranking(runs, OVERALL_SCORE, "run1").variables()
    values, errors, if_perfect = (found[f"overall_score{part}"].values[1:] for part in ("", "_se", "_floor"))

    assert_allclose(found["overall_score"], scorecard(fields, obs)["rmse"].values.ravel())
    assert values.std(ddof=1) == pytest.approx(errors.mean(), rel=0.25)
    assert_allclose(if_perfect, np.sqrt(2 / 20), rtol=0.03)
    assert found["overall_verdict"][0] == 1
    assert np.mean(found["overall_verdict"].values[2:] != 0) < 0.1


def test_other_cells_in_any_one_region_rule_out_an_overall_verdict():
    half = np.arange(100) < 50
    runs = {
        "base": RunErrors({KEYS[0]: CELLS, KEYS[1]: CELLS}, made_up(0)),
        "holed": RunErrors({KEYS[0]: CELLS, KEYS[1]: half}, made_up(9)),
        "with another region": RunErrors({KEYS[0]: CELLS, KEYS[2]: half}, made_up(9)),
    }
    assert_allclose(Ranking(runs, OVERALL_SCORE, "base").variables()["overall_verdict"], [np.nan, np.nan, 1])
    assert nearly_same_cells(np.arange(40) >= 2, np.ones(40, dtype=bool))


@pytest.mark.parametrize("long_one", ["variability", "baseline"])
def test_a_long_record_allows_for_slow_variability(long_one):
    """A third of the variance of the area mean lasts for decades."""
    rng = np.random.default_rng(0)
    lags = np.abs(np.subtract.outer(np.arange(200), np.arange(200)))
    root = np.linalg.cholesky(0.7 * (lags == 0) + 0.3 * 0.9**lags)

    def climate(years):
        shared = root[:years, :years] @ rng.normal(size=years)
        return yearly(5 + shared[:, None, None] + 0.2 * rng.normal(size=(years, 3, 4)))

    obs = yearly(np.zeros((3, 4)))
    lengths = {"variability": (20, 200), "baseline": (200, 20)}[long_one]
    cards = []
    for _ in range(30):
        runs = {"base": climate(lengths[0])} | {label: climate(20) for label in "abcd"}
        cards.append(
            scorecard(runs, obs, baseline="base", variability=climate(lengths[1])).isel(run=slice(1, None))
        )
    for name in ("p_baseline", "p_rmse_index", "p_mean_change", "p_differs"):
        assert np.mean([card[name] <= 0.05 for card in cards]) <= 0.08, name
