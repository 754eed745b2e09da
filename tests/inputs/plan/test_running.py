"""Recognising running totals, and the differences that undo them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.inputs.files import MONTH_DAYS, TOTALS, running, showers, stamped
from tests.support import literal_means, with_values, write


@given(
    hours=st.sampled_from([1, 3, 6]),
    restart=st.sampled_from([12, 24, 24_000]),
    reduce=st.sampled_from(["mean", "max"]),
    cuts=st.sets(st.integers(3, 200).map(lambda step: step // 3 * 3), max_size=2),
    energy=st.booleans(),
    seed=st.integers(0, 99),
)
def test_running_totals_are_differenced(tmp_path_factory, hours, restart, reduce, cuts, energy, seed):
    totals = showers(60 * 24 // hours, seed)
    name, unit, rate = ("ssrd", "J m**-2", 1 / 3600) if energy else ("tp", "m", 24_000)
    data = stamped(running(totals, restart // hours), hours, name, unit)
    folder = tmp_path_factory.mktemp("running")
    for number, steps in enumerate(np.split(np.arange(data.sizes["time"]), sorted(cuts))):
        write(data.isel(time=steps), folder / f"{9 - number}.nc")
    january = totals[: 31 * 24 // hours] * rate / hours
    assert_allclose(prepare(folder, season="Jan", reduce=reduce)[name][0], getattr(january, reduce)(axis=0))


@pytest.mark.parametrize("seed", range(10))
def test_hourly_totals_are_not_taken_for_running_ones(seed):
    stamps = 31 * 24 + 1
    totals = showers(stamps, seed) * (np.random.default_rng(seed).random((stamps, 1, 1)) < 0.1 * (seed + 1))
    assert_allclose(prepare(stamped(totals, 1), season="Jan")["tp"][0], totals[1:].mean(axis=0) * 24_000)


@pytest.mark.parametrize("summed", [False, True])
def test_a_heat_flux_that_changes_sign(summed):
    flux = (-40 + 100 * np.cos(np.arange(33 * 24) * np.pi / 12))[:, None, None] + np.zeros((2, 3))
    totals = running(flux * 3600, 24) if summed else flux * 3600
    field = prepare(stamped(totals, 1, "sshf", "J m**-2"), season="Jan")["sshf"]
    assert_allclose(field, -40)
    assert field.attrs["units"] == "W m-2"


def test_monthly_totals_since_the_start():
    sums = np.cumsum(TOTALS.pr.values * MONTH_DAYS, axis=0)
    assert_allclose(
        prepare(with_values(TOTALS, sums, "pr"))["pr"], literal_means(TOTALS, range(12), range(3), "pr")
    )


def test_other_restarts_are_refused():
    with pytest.raises(ClimstatError, match="restart, but not every day"):
        prepare(stamped(running(showers(365) + 1e-3, 30), 24))
