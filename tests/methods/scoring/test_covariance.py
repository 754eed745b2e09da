"""The covariance between fields, and the lattice's α, that the GMRF cost assumes."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, gmrf_cost
from climstat.engine.lattice import Lattice
from climstat.methods.domain import Domain
from climstat.methods.fields import as_fields
from climstat.methods.scoring import covariance
from climstat.methods.scoring.covariance import (
    CostSettings,
    GmrfCovariance,
    check_solvable,
    has_same_covariance,
    root_of,
)
from tests.support import yearly

YEARS = np.array([0, 1, 2, 3, 4, 5, 8, 9, 10])
VALUES = np.random.default_rng(0).normal(size=(9, 2, 2, 3)) * [[[0.01]], [[30]]] + 5


def fields_of(values, names=("tas", "pr")):
    merged = xr.merge([yearly(values[:, i], name, lat=[10, 60]) for i, name in enumerate(names)])
    return as_fields(merged.assign_coords(year=YEARS), "obs")


def covariance_of(values, errors=None, **settings):
    fields = fields_of(values, "abc"[: values.shape[1]])
    domain = Domain.of(fields)
    return GmrfCovariance.of(fields, domain.cells(values), domain, CostSettings(**settings), "obs", errors)


@pytest.mark.parametrize("detrend", [False, True])
@pytest.mark.parametrize("weights", ["none", "area"])
def test_the_covariance_is_the_mean_of_each_cells_own(detrend, weights):
    found = covariance_of(VALUES, np.array([0.5, 0]), detrend=detrend, weights=weights, alpha=0.5)
    blocks = VALUES[:8].reshape(4, 2, 2, 6).mean(axis=1)
    design = np.vander([0.5, 2.5, 4.5, 8.5], 1 + detrend)
    anomalies = np.tensordot(np.eye(4) - design @ np.linalg.pinv(design), blocks, 1)
    by_cell = np.einsum("bfc,bgc->cfg", anomalies, anomalies) / (3 - detrend)
    expected = np.average(by_cell, axis=0, weights=found.domain.weights if weights == "area" else None)
    expected[0, 0] += 0.5
    assert_allclose(found.between_fields, expected)
    assert_allclose(found.correlation[0, 1], expected[0, 1] / np.sqrt(expected[0, 0] * expected[1, 1]))
    whitener = found.whitener("obs")
    assert_allclose(whitener.T @ whitener, np.linalg.inv(expected))
    assert (found.alpha, found.degrees_of_freedom) == (0.5, 3 - detrend)


def test_collinear_fields_are_named():
    values = np.concatenate([VALUES, 2 * VALUES[:, :1]], axis=1)
    with pytest.raises(ClimstatError, match="the fields a, c are collinear"):
        covariance_of(values).whitener("obs")


@pytest.mark.parametrize("detrend", [False, True])
def test_a_field_that_does_not_vary_needs_an_observational_error(detrend):
    values = VALUES.copy()
    values[:, 1] = 7 + detrend * 100 * YEARS[:, None, None]
    with pytest.raises(ClimstatError, match=r"b is constant in time.*obs_error=\{'b'"):
        covariance_of(values, detrend=detrend)
    assert covariance_of(values, np.array([0, 0.25]), detrend=detrend).sd[1] == pytest.approx(0.5)
    values[0, 1, 0, 0] += 1
    assert covariance_of(values, detrend=detrend).sd[1] > 0


def test_the_settings_limits():
    assert [CostSettings(3, detrend).fewest_years for detrend in (False, True)] == [6, 9]
    assert CostSettings(1, alpha=1).fewest_years == 2
    for wrong in ({"block_years": 0}, {"alpha": 0}, {"alpha": 1.5}, {"weights": "mass"}):
        with pytest.raises(ClimstatError, match=next(iter(wrong))):
            CostSettings(**wrong)
    with pytest.raises(
        ClimstatError, match=r"from 2 means of 5 years each, needs at least 10 years.*`block_years`; or wait"
    ):
        CostSettings(5).check_years(fields_of(VALUES), "obs", "; or wait")
    with pytest.raises(ClimstatError, match=r"Give more years\.$"):
        CostSettings().check_years(fields_of(VALUES).mean("time"), "obs")


def test_alpha_is_found_once_for_each_lattice(monkeypatch):
    monkeypatch.setattr(covariance, "_KNOWN_ALPHAS", {})
    monkeypatch.setattr(covariance, "_MOST_KNOWN", 2)
    lattices = [
        Lattice(np.ones(shape, dtype=bool), periodic)
        for shape, periodic in (((3, 4), False), ((3, 4), True), ((2, 6), True))
    ]
    for lattice, known in zip(lattices, (1, 2, 1)):
        assert root_of(lattice, "obs") == root_of(lattice, "obs") == lattice.alpha
        assert len(covariance._KNOWN_ALPHAS) == known
    with pytest.raises(ClimstatError, match="alpha does not exist"):
        root_of(Lattice(np.ones((1, 2), dtype=bool), False), "obs")
    assert root_of(Lattice(np.ones((1, 3), dtype=bool), False), "obs") < 1


def test_only_a_masked_lattice_is_limited(monkeypatch):
    monkeypatch.setattr(covariance, "MAX_MASKED_CELLS", 10)
    cells = np.arange(12).reshape(3, 4)
    for allowed in (cells >= 0, cells >= 2):
        check_solvable(Lattice(allowed, False), "obs")
    with pytest.raises(ClimstatError, match="11 cells pass the limit of 10"):
        check_solvable(Lattice(cells >= 1, False), "obs")


def test_a_stored_cost_is_matched_to_its_observations():
    values = VALUES.copy()
    values[3, 1, 0, 0] = np.nan
    obs = fields_of(values)
    result = gmrf_cost(obs + 1, obs, obs_error={"tas": 0.01})
    assert has_same_covariance(result, obs * (1 + 1e-7), 2, {"tas": 0.01})
    assert not has_same_covariance(result, obs.assign(tas=obs["tas"] * 1.001), 2, {"tas": 0.01})
    assert not has_same_covariance(result, obs, 2, {})
    assert not has_same_covariance(result, fields_of(VALUES), 2, {"tas": 0.01})
    assert not has_same_covariance(result, obs[["tas"]], 2, {"tas": 0.01})
    assert not has_same_covariance(result.drop_vars("field_covariance"), obs, 2, {"tas": 0.01})
