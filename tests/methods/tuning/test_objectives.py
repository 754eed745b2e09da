"""The sampling noise that `tune` allows for."""

import numpy as np
import pytest

from climstat import scorecard
from climstat.common.notes import Notes
from climstat.methods.scoring.datasets import Datasets
from climstat.methods.scoring.reference import ScoringOptions
from climstat.methods.tuning.ensemble import read_ensemble
from climstat.methods.tuning.objectives import by_score
from climstat.parallel.tasks import SERIAL
from tests.support import yearly


def record(seed):
    return yearly(np.random.default_rng(seed).normal(size=(20, 6, 8)) + 0.3 * np.arange(20)[:, None, None])


@pytest.mark.parametrize("whole_record", [False, True])
def test_the_noise_is_what_the_scorecard_expects_of_a_perfect_model(whole_record):
    runs = {f"run{seed}": record(seed).isel(year=slice(3)) for seed in range(1, 7)}
    options = ScoringOptions({"tas": 0.2}, whole_record=whole_record)
    ensemble = read_ensemble(Datasets(runs, record(0)), options, SERIAL, Notes())
    noise = by_score(ensemble, np.linspace(-1, 1, 6)[:, None], SERIAL).noise
    card = scorecard(runs["run1"], record(0), obs_error={"tas": 0.2}, whole_record=whole_record)
    assert noise.in_run + noise.in_observations == pytest.approx(card["score_floor"].item() ** 2)
    assert (ensemble.biases["tas", "ANN"].from_trend > 2) != whole_record
