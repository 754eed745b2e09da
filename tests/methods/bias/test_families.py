"""Families of models, as `bias_hier` uses them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, bias_hier, draw, open_result
from tests.figure_checks import faults
from tests.methods.bias.small_problem import QUICK
from tests.support import yearly

RNG = np.random.default_rng(0)
SHARED = RNG.normal(size=(10, 10))
BIASES = dict(zip("abcd", SHARED + RNG.normal(size=(4, 10, 10))))
COUSIN = BIASES["a"] + 0.5 * RNG.normal(size=(10, 10)) + 1
MEMBERS = {f"r{i}": BIASES["a"] + RNG.normal(size=(12, 10, 10)) for i in range(4)}
OBS = yearly(np.full((10, 10), 280.0))


def fitted(biases, **options):
    models = {label: yearly(280 + bias) for label, bias in biases.items()}
    return bias_hier(models, OBS, kernels=4, model_kernels=6, **QUICK | options)


def test_a_family_counts_as_its_mean():
    result = fitted(BIASES | {"a2": COUSIN})
    of_means = fitted(BIASES | {"a": (BIASES["a"] + COUSIN) / 2}, independent=True, draws=400)
    assert result["family"].values.tolist() == ["a", "b", "c", "d", "a"]
    assert "amount to 4 independent models" in result.attrs["summary"]
    assert "(a, a2)" in result.attrs["summary"]
    assert result.attrs["table_columns"].endswith("offset_sd family")
    assert float(abs(result["common_bias"] - of_means["common_bias"]).mean()) < 0.1
    assert_allclose(result["weight"].sum(), 1)
    assert_allclose(result["weight"][[0, 4]], of_means["weight"][0] / 2, atol=0.02)
    assert_allclose(result["offset"][4] - result["offset"][0], (COUSIN - BIASES["a"]).mean(), atol=0.03)
    parts = result["common_bias"] + result["model_bias"] + result["residual"]
    assert_allclose(parts.sel(model="a2"), COUSIN, atol=1e-4)

    figure = next(figure for name, figure in draw(result) if name == "families")
    assert faults(figure) == []
    assert [patch.get_width() for patch in figure.axes[0].patches] == [2]


def test_found_families_widen_the_intervals_for_missed_relatives_and_given_ones_do_not():
    found, given = (fitted(BIASES | {"a2": COUSIN}, family=family) for family in (None, {"a": "a,a2"}))
    of_means = fitted(BIASES | {"a": (BIASES["a"] + COUSIN) / 2}, independent=True, draws=400)
    assert_allclose(given["common_bias_sd"], of_means["common_bias_sd"], rtol=0.2)
    assert_allclose(found["common_bias_sd"], given["common_bias_sd"] * np.sqrt(1 + 0.75 / 5))


def test_a_duplicate_changes_nothing_and_unrelated_models_are_fitted_as_independent():
    independent = fitted(BIASES, independent=True)
    assert fitted(BIASES)["common_bias_sd"].equals(independent["common_bias_sd"])
    doubled = fitted(BIASES | {"twin": BIASES["b"]}, draws=400)
    assert "twin and b are identical, and count as one" in doubled.attrs["warnings"]
    assert_allclose(doubled["common_bias_sd"], independent["common_bias_sd"], rtol=0.2)


def test_members_alone_are_one_family_with_a_warning():
    result = fitted(MEMBERS)
    assert set(result["family"].values) == {"r0"}
    assert result.attrs["independent_models"] == 1
    assert "all the runs are one family" in result.attrs["warnings"]
    assert result["common_bias"].equals(fitted(MEMBERS, independent=True)["common_bias"])


def test_members_beside_one_model_are_two_families():
    result = fitted(MEMBERS | {"b": BIASES["b"]})
    assert result["family"].values.tolist() == ["r0"] * 4 + ["b"]
    assert "with only two families" in result.attrs["warnings"]
    assert "only ensemble members can be recognised" in result.attrs["summary"]


def test_climatologies_that_may_be_of_one_model_draw_a_warning_with_a_remedy():
    alike = {label: 10 * SHARED + bias for label, bias in BIASES.items()}
    assert "If they are unrelated, give --independent" in fitted(alike).attrs["warnings"]
    assert "warnings" not in fitted(alike, independent=True).attrs


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": {"x": ["a", "z"]}}, "no model is labelled 'z'.*Choose among a, b, c, d"),
        ({"family": {"x": "a,b", "y": "b,c"}}, "puts b in two families"),
        ({"family": {"c": "a,b"}}, "has the name of a model that is not in it"),
        ({"family": {"x": []}}, "at least one model"),
        ({"family": {"x": "a,b"}, "independent": True}, "Leave out one of the two"),
        ({"family": {"x": "a,b"}, "paper": True}, "Leave out one of the two"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ClimstatError, match=message):
        fitted(BIASES, **options)


def test_two_identical_models_alone_are_refused():
    with pytest.raises(ClimstatError, match="twin and a are identical"):
        fitted({"a": BIASES["a"], "twin": BIASES["a"]})


def test_some_of_the_cmip5_models_are_named(cli, shared, tmp_path):
    models = [f"cmip5/{model}" for model in ("CanESM2", "CNRM-CM5", "GISS-E2-R", "MIROC-ESM")]
    models += [
        f"../more-data/cmip5-more/{model}" for model in ("GISS-E2-H", "GISS-E2-R-CC", "MIROC-ESM-CHEM")
    ]
    words = "--obs cru --var tas=tem --family GISS=GISS-E2-R,GISS-E2-H --chains 1 --draws 20 --no-plot"
    cli("bias-hier", *models, *words.split(), "-o", tmp_path / "fit.nc")
    result = open_result(tmp_path / "fit.nc")
    expected = ["CanESM2", "CNRM-CM5", "GISS", "MIROC-ESM", "GISS", "GISS", "MIROC-ESM"]
    assert result["family"].values.tolist() == expected
    assert "GISS (GISS-E2-R, GISS-E2-H; joined by GISS-E2-R-CC)" in result.attrs["summary"]
