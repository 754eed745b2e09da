"""The physical range that tells a day's totals from a month's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import prepare
from tests.inputs.synthetic import NOLEAP_DAYS, dated, months, refusal

GLOBE = {"lat": (-45.0, 0.0, 45.0), "lon": (0.0, 120.0, 240.0)}


@pytest.mark.parametrize("monthly", [False, True])
@pytest.mark.parametrize(
    ("name", "rate", "steps", "grid", "decided"),
    [
        ("ssrd", 180, 12, {}, "both"),
        ("ssrd", 180, 1, {}, "monthly"),
        ("ssrd", 180, 1, GLOBE, "both"),
        ("ssrd", 5, 1, {}, "neither"),  # near the polar night
        ("strd", 100, 1, {}, "both"),
        ("sshf", 20, 12, {}, "neither"),
        ("tp", 3, 12, GLOBE, "both"),
        ("tp", 3, 12, {}, "monthly"),
        ("tp", 3, 1, {}, "neither"),  # 93 mm a day is a wet month of the monsoon
        ("tp", 10, 1, {}, "monthly"),
        ("tp", 0.1, 12, {}, "neither"),
    ],
)
def test_the_range_decides_or_the_file_is_refused(name, rate, steps, grid, decided, monthly):
    unit, daily = ("m", rate / 1000) if name == "tp" else ("J m**-2", rate * 86400)
    values = daily * (NOLEAP_DAYS if monthly else np.ones(12))[:steps]
    data = months(values, name=name, units=unit, **grid)
    options = {}
    if not (decided == "both" or (decided == "monthly" and monthly)):
        stated = f"{'m' if name == 'tp' else 'J/m2'}/{'month' if monthly else 'day'}"
        assert f"--assume-units {name}={stated}" in refusal(prepare, data, season="Jan")
        options = {"assume_units": {name: stated}}
    assert_allclose(prepare(data, season="Jan", **options)[name], rate)


def test_ecmwfs_stamps_do_not_make_a_monthly_total_a_daily_one():
    firsts = NOLEAP_DAYS.cumsum() - NOLEAP_DAYS
    data = dated(180 * 86400 * NOLEAP_DAYS, firsts, name="ssrd", units="J m**-2")
    assert_allclose(prepare(data.assign_attrs(history="grib_to_netcdf"))["ssrd"], 180)


def test_totals_in_a_seasonal_climatology_must_say_their_time():
    data = dated([90, 92, 92, 91], [45, 134, 226, 318], name="pr", units="mm")
    assert "pr=mm/month" in refusal(prepare, data, season="JJA")
    assert_allclose(prepare(data, season="JJA", assume_units={"pr": "mm/month"})["pr"], 3)
