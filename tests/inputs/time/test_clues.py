"""What names, attributes and histories say of the months of a mean."""

import pytest

from climstat.inputs.request.season import Season
from climstat.inputs.time.clues import (
    NO_CLUES,
    History,
    clues_of,
    history_of,
    may_be_averaged,
    season_in_name,
)
from tests.inputs.arrays import MemoryStore, stamps_at


@pytest.mark.parametrize(
    ("name", "season"),
    [
        ("lat_lon_DJF_obs.nc", "DJF"),
        ("tasJJA.nc", "JJA"),
        ("pr.jjas.nc", "JJAS"),
        ("OND2001.nc", "OND"),
        ("tas_annual.nc", "ANN"),
        ("tas_ann_JJA.nc", "JJA"),
        ("MAM_run_SON_climo.nc", "SON"),
        ("run_12_000112_001012_climo.nc", "Dec"),
        ("run_13_climo.nc", None),
        ("annual_cycle.nc", None),
        ("run_MAM4.nc", None),
        ("JASON_season.nc", None),
        ("SONORA.nc", None),
        ("tas_MAR.nc", None),
        ("DJF_minus_JJA.nc", None),
    ],
)
def test_the_season_in_a_name(name, season):
    found = season_in_name(name)
    assert (found and found.name) == season


def said(*seasons, **more):
    return History(tuple(map(Season.parse, seasons)), **more)


NCO, CDO = {"averaged_dates": True}, {"by_stamps": True}
JANUARIES = "ncra -O raw/h0.0001-01.nc raw/h0.0002-01.nc out.nc"


@pytest.mark.parametrize(
    ("history", "stamp", "expected"),
    [
        (f"Mon: /bin/{JANUARIES}", 19, said("Jan", many_years=True, **NCO)),
        (
            f"ncwa -a time a.nc b.nc\nncks -v T a.nc b.nc\n{JANUARIES}",
            18,
            said("Jan", many_years=True, **NCO),
        ),
        (JANUARIES, 19.3, said(**NCO)),  # the files hold more than the months that they are named for
        ("ncra a_000112.nc a_000201.nc a_000202.nc b.nc", 24.5, said("DJF", one_year=True, **NCO)),
        ("ncra a.0001-01-01.nc a.0001-01-02.nc b.nc", 12.5, said(**NCO)),
        ("ncra --cb -w 1,1,1 a_12_climo.nc a_01_climo.nc a_02_climo.nc b.nc", 0, said("DJF")),
        ("ncra a.nc b.nc c_JJA.nc", 0, said("JJA", **NCO)),
        ("ncra a_JJA.nc b.nc", 0, said("JJA", **NCO)),
        ("ncra -d time,0,,3 a_JJA.nc b.nc", 0, said(**NCO)),
        ("ncra --mro -d time,5,,12,3 a.nc b.nc", 0, said(months_a_year=3, **NCO)),
        ("ncra -d time,6,47,12 a.nc b.nc", 0, said(months_a_year=1, **NCO)),
        ("ncra --mro -d time,,,12,12 a.nc b.nc", 0, said(**NCO)),
        ("ncwa -a time a_JJA.nc b.nc", 0, said("JJA")),
        ("ncwa -a lon a_JJA.nc b.nc", 0, said()),
        (f"nces a.nc b.nc c.nc\n{JANUARIES}", 19, said(**NCO)),
        (f"ncrcat a.nc b.nc c.nc\n{JANUARIES}", 19, said(**NCO)),
        ("ncrcat a_JJA.nc a_01_climo.nc c.nc", 0, said("JJA", "Jan", joined=True)),
        ("cdo -O cat a_JJA.nc a_SON.nc c.nc", 0, said("JJA", "SON", joined=True)),
        ("cdo timmean c.nc d.nc\nncrcat a_JJA.nc a_SON.nc c.nc", 0, said()),
        (f"cdo timmean -selseason,DJF -mergetime a.nc b.nc c.nc\n{JANUARIES}", 0, said("DJF", **CDO)),
        ("cdo yearmean b.nc c.nc\ncdo selmon,6/9 a.nc b.nc", 0, said("JJAS", **CDO)),
        ("cdo timmean -select,name=T,month=1,2,12 a.nc b.nc", 0, said("DJF", **CDO)),
        ("cdo selmon,6,7,8 a.nc b.nc", 0, said()),
        ("cdo sub -timmean -selmon,1 a.nc -timmean -selmon,7 a.nc b.nc", 0, said(**CDO)),
        ("cdo timmean c.nc d.nc\ncdo mergetime a.nc b.nc c.nc\ncdo selmon,1 x.nc a.nc", 0, said()),
        ("cdo splitseas -yseasmean a.nc b", 0, said(cycle="seas", many_years=True, **CDO)),
        ("cdo ymonmean -selmon,1/6 a.nc b.nc", 0, said(cycle="mon", many_years=True, **CDO)),
        ("cdo timmean -ymonmean a.nc b.nc", 0, said()),
        ("cdo timmean -selmon,7 -ymonmean a.nc b.nc", 0, said("Jul", many_years=True, **CDO)),
        ("cdo ymonsub a.nc -ymonmean a.nc b.nc", 0, said()),
    ],
)
def test_what_a_history_tells(history, stamp, expected):
    assert history_of(history, stamps_at([stamp])) == expected


@pytest.mark.parametrize(
    "name", ["MAM/tas.nc", "F_MAM_climo.cam.h0.0001-01.nc", "JJA.h1.0001-06-01-00000.nc", "tas_2001.nc"]
)
def test_ordinary_files_have_no_clues(name):
    assert clues_of(name, MemoryStore(season="wet"), None) is NO_CLUES


def test_clues_in_names_and_attributes():
    clues = clues_of("clim_07.1981-2010.nc", MemoryStore(season="jja"), None)
    assert (clues.month_named.name, clues.stated.name) == ("Jul", "JJA")
    assert (clues.years_named, clues.called_climatology) == ((1981, 2010), True)
    for attrs in ({"yrs_averaged": "1-10"}, {"frequency": "monC"}):
        assert clues_of("a.nc", MemoryStore(**attrs), None).called_climatology


def test_only_few_or_yearly_steps_may_be_seasonal_means():
    steps = [range(17), range(18), range(0, 240, 12)]
    assert [may_be_averaged(stamps_at(at)) for at in steps] == [True, False, True]
