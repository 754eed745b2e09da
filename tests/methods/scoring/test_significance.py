"""The test of the bias in each cell."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat.common.notes import Notes
from climstat.engine.uncertainty import Scatter, uncertainty_of_mean
from climstat.methods.scoring import significance
from climstat.methods.scoring.reference import Reference, Run, ScoringOptions
from climstat.methods.scoring.significance import CellTest
from tests.support import yearly


def fields(values):
    return yearly(values, lat=[0, 60]).swap_dims(year="time")


@pytest.mark.parametrize("years", [1, 6])
def test_the_uncertainty_has_a_term_for_the_run_the_observations_and_their_error(years, monkeypatch):
    rng = np.random.default_rng(0)
    obs = fields(rng.normal(size=(12, 2, 3)))
    values = 2 * rng.normal(size=(years, 2, 3))
    values[0, 0, 0] = np.nan
    reference = Reference.of(obs, obs, ["tas"], ScoringOptions({"tas": 0.5}), Notes())
    run = Run.of(fields(values), "run", reference)
    asked = []
    monkeypatch.setattr(significance, "discoveries", lambda *arguments: asked.extend(arguments) or True)
    assert CellTest.of(reference, 0).significant(run, reference).tolist() == [False] + [True] * 5

    areas = reference.domain.weights
    observed = Scatter.of(reference.variability.values[0], reference.years)
    typical = np.average(observed.lag_one, weights=areas)
    own = ()
    if years > 1:
        changes = [
            np.mean(np.diff(each.values[0], axis=0) ** 2, axis=0)[1:] @ areas[1:]
            for each in (run.anomalies, reference.variability)
        ]
        own = Scatter.of(run.anomalies.values[0], run.years), changes[0] / changes[1]
    terms = [
        uncertainty_of_mean(run.years, observed, typical, *own),
        uncertainty_of_mean(reference.years, observed, typical),
    ]
    bias, uncertainty, rate = asked
    assert_allclose(bias, (values.mean(axis=0) - obs["tas"].values.mean(axis=0)).ravel()[1:])
    assert_allclose(uncertainty.variance, (terms[0].variance + terms[1].variance + 0.25)[1:])
    assert rate == 0.05


def test_rounding_is_no_bias_even_where_nothing_varies():
    obs = fields(np.full((8, 2, 3), 270.0))
    reference = Reference.of(obs, obs, ["tas"], ScoringOptions(), Notes())
    run = Run.of(obs + np.array([0, 2e-4, -4e-4]), "run", reference)
    assert CellTest.of(reference, 0).significant(run, reference).tolist() == [False, False, True] * 2
