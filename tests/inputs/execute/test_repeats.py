"""Which copy to read of a step that two files both hold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common.notes import Notes
from climstat.inputs.execute.repeats import settle_repeats
from tests.inputs.files import ANN
from tests.inputs.synthetic import dated, field_of, in_files, months, on_grid, refusal, said, years
from tests.support import literal_means, monthly, write


def test_overlapping_files(tmp_path):
    clean, other = monthly(), monthly(seed=1)
    write(clean.isel(time=slice(24)), tmp_path / "z.nc")
    write(clean.isel(time=slice(12, None)), tmp_path / "a.nc")
    assert_allclose(prepare(tmp_path)["tas"], literal_means(clean, ANN, range(3)))
    write(other.isel(time=slice(12, None)), tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match=r"z\.nc and .*a\.nc hold different values .* 2001-01.*overlap"):
        prepare(tmp_path)
    assert_allclose(prepare(tmp_path, overlap="first")["tas"][1], literal_means(clean, ANN, [1])[0])
    assert_allclose(prepare(tmp_path, overlap="last")["tas"][1], literal_means(other, ANN, [1])[0])


def settled(data, overlap=None, needed=None):
    """The file and the position of each step, and what was repaired."""
    field, notes = field_of(data), Notes()
    (record,), (conversion,) = field.records, field.conversions(field.header.grid, field.own_unit)
    needed = np.arange(record.timeline.file.size) if needed is None else needed
    places = settle_repeats(record, conversion, needed, overlap, notes)
    return list(zip(places.file.tolist(), places.index.tolist())), said(notes, "repairs")


@pytest.mark.parametrize(
    ("earlier", "later", "overlap", "place", "repair"),
    [
        (282, 282, None, (0, 1), "identical repeated steps were dropped"),
        (282, 282.0002, None, (0, 1), "identical repeated steps were dropped"),
        (np.nan, 282, None, (1, 0), "identical repeated steps were dropped"),
        (282, np.nan, None, (0, 1), "identical repeated steps were dropped"),
        (282, 283, "first", (0, 1), "of repeated steps, the first was kept"),
        (282, 283, "last", (1, 0), "of repeated steps, the last was kept"),
    ],
)
def test_which_copy_is_kept(earlier, later, overlap, place, repair, tmp_path):
    source = in_files(tmp_path, years([281, earlier]), years([later, 283], 2002))
    assert settled(source, overlap) == ([(0, 0), place, (1, 1)], [repair])
    assert settled(source, overlap, needed=[0, 2]) == ([(0, 0), (0, 1), (1, 1)], [])


@pytest.mark.parametrize(("fahrenheit", "agree"), [(50, True), (51.7, True), (51.9, False)])
def test_copies_agree_in_one_unit_and_up_to_their_packing(fahrenheit, agree, tmp_path):
    """The two packings are good to 0.5 degrees Celsius each."""
    celsius = years([0, 20], units="degC", scale_factor=0.5)
    in_files(tmp_path, celsius, years([fahrenheit / 0.9], 2002, units="degF", scale_factor=0.9))
    if agree:
        assert prepare(tmp_path)["tas"][1, 0, 0] == 10
    else:
        assert "different values of tas for 2002-01. Choose with --overlap" in refusal(prepare, tmp_path)


def maps(*valid):
    return np.where(np.isin(np.arange(6), valid), 280.0, np.nan).reshape(1, 2, 3)


@pytest.mark.parametrize(
    ("first", "second", "told"),
    [
        (
            years([280]),
            years([280.0004]),
            "1.nc hold different values of tas for 2001-01. Choose with --overlap",
        ),
        (years(maps(0, 1, 2)), years(maps(2, 3, 4)), "in different places"),
        (years(maps(0, 1)), years(maps(1, 2, 3, 4)), "Choose with --overlap"),
        (years(maps(0, 1, 2)), years(maps(1, 2, 3)), "Choose with --overlap"),
        (on_grid(280), on_grid(281), "and no dates"),
    ],
)
def test_copies_that_differ_are_refused(first, second, told, tmp_path):
    assert told in refusal(settled, in_files(tmp_path, first, second))


def test_the_same_missing_cells_are_no_difference(tmp_path):
    assert settled(in_files(tmp_path, years(maps(0, 1)), years(maps(0, 1))))[0] == [(0, 0)]


def test_overlap_settles_copies_of_one_date_within_a_file_and_of_two_dates_in_two_files(tmp_path):
    twice = months([280, 281, 282, 283]).isel(time=[0, 1, 1, 2, 3])
    twice["tas"][2] = 290
    assert "the xarray Dataset holds different values of tas for 2001-02. Choose" in refusal(settled, twice)
    assert settled(twice, "last")[0][1] == (0, 2)
    source = in_files(tmp_path, dated([280] * 3, [15, 45, 74]), dated([281] * 3, [76, 105, 135]))
    assert settled(source, "last")[0][2] == (1, 0)


FIRSTS = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334]


@pytest.mark.parametrize(
    ("days", "overlap", "told"),
    [
        ([*FIRSTS, 334.5], "last", "hour"),
        ([*np.add(FIRSTS, 14), 350], "last", "on different dates"),
        ([*np.add(FIRSTS, 14), 348.5], None, "Choose with --overlap"),
        ([*np.add(FIRSTS, 0.5), 335.2], None, "Choose with --overlap"),
        ([*FIRSTS, 334], None, "Choose with --overlap"),
    ],
)
def test_two_steps_in_one_month_are_not_copies(days, overlap, told):
    assert told in refusal(settled, dated(280 + np.arange(13), days), overlap)


def test_overlap_settles_two_files_that_stamp_a_month_at_different_hours(tmp_path):
    source = in_files(tmp_path, dated([280] * 3, FIRSTS[:3]), dated([281] * 3, np.add(FIRSTS[2:5], 0.25)))
    assert settled(source, "last")[0][2] == (1, 0)
    later = in_files(tmp_path / "a", dated([280] * 3, [0, 31.25, 59]), dated([281] * 3, FIRSTS[:3]))
    assert [file for file, _ in settled(later, "last")[0]] == [1, 1, 1]


def test_a_stamp_that_is_rounded_to_just_before_its_month_is_on_the_first():
    assert "hour" in refusal(settled, dated(280 + np.arange(13), [*FIRSTS[:11], 334 - 1e-7, 334.5]), "last")
