"""Calendar arithmetic on arrays, and the units in which files count time."""

import cf_units
import pytest
from numpy.testing import assert_allclose

from climstat import prepare
from tests.inputs.files import ANN, CLEAN, EDGES, GREGORIAN, GREGORIAN_EDGES, SUMMERS
from tests.support import literal_means, monthly, with_time, write


@pytest.mark.parametrize(
    "epoch",
    [
        "1999-12-31 18:00:00 -6:00",
        "1999-12-31 18:00 -6",
        "1999-12-31T20:30:00-0330",
        "2000-01-01 00:00:00 +1:00",
        "2000-01-01 00:00:00 -6:00",
    ],
)
def test_months_start_at_midnight_in_utc_or_in_the_files_zone(tmp_path, epoch):
    data = with_time(CLEAN, 24 * EDGES[:, 0], units=f"hours since {epoch}", calendar="noleap")
    found = prepare(write(data, tmp_path / "a.nc"), season="Jul")
    assert_allclose(found["tas"], literal_means(CLEAN, [6], range(3)))


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "julian", "all_leap", "360_day"])
@pytest.mark.parametrize("first", [1, 1581, 1899, 2399])
def test_calendars_weight_by_their_own_months(calendar, first, tmp_path):
    clean = monthly(5, first, calendar)
    fields = prepare(write(clean, tmp_path / "a.nc"))
    assert fields["year"].values.tolist() == list(range(first, first + 5))
    assert_allclose(fields["tas"], literal_means(clean, ANN, range(5)), rtol=1e-12)


def test_calendar_alias_and_year_zero(tmp_path):
    clean = monthly(calendar="360_day")
    clean["time"].attrs.update(calendar="360", units="days since 0000-01-01")
    fields = prepare(write(clean, tmp_path / "a.nc"), period="0:1")
    assert_allclose(fields["tas"], literal_means(clean, ANN, [0, 1]))


@pytest.mark.parametrize(
    "unit",
    [
        "weeks since 1990-1-1",
        "fortnights after 1990-01-01 00:00:00 UTC",
        "3 hours since 1990-01-01",
        "days since 19900101",
        "hours since 19900101T060000",
        "Ms from 1990-01-01 1200",
        "msec ref 1990-01-01",
        "d @ 1990-01-01",
        "julian_years since 1990-01-01",
    ],
)
def test_units_are_read_as_udunits_reads_them(unit, tmp_path):
    # Each stamp is an hour inside its month, so that a misread clock moves it to another.
    for days in (GREGORIAN_EDGES[:, 0] + 1 / 24, GREGORIAN_EDGES[:, 1] - 1 / 24):
        scale, _, epoch = cf_units.Unit(unit).definition.partition(" @ ")
        seconds = (days + 3652) * 86400 - 3600 * int(epoch[9:11])
        values = cf_units.Unit("s").convert(seconds, cf_units.Unit(scale))
        assert_allclose(prepare(with_time(GREGORIAN, values, units=unit), season="JJA")["tas"], SUMMERS)
