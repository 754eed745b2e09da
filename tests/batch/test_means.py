"""A recipe reads each file once, and gives the results that it would give without stored means."""

import os
import shutil
import sys
from collections import Counter

import numpy as np
import pytest
import xarray as xr

from climstat import open_result, version
from climstat.inputs.execute import slabs, stored_means
from climstat.inputs.formats import files
from tests.batch.conftest import Project
from tests.inputs.test_field_groups import use_little_memory
from tests.sections import volume
from tests.support import monthly, write

RECIPE = """\
runs = "archive/*"

[[step]]
command = "timeseries"
var = ["tas"]
region = ["global", "nh"]
obs = "obs/tas.nc"
no-plot = true

[[step]]
command = "scorecard"
var = ["tas", "ta@zonal", "ta@600"]
season = ["ANN", "DJF"]
obs = "obs/tas.nc"
baseline = "a"
no-plot = true
"""


def year_of(year, seed, years=1):
    data = monthly(years, year, seed=[seed, year])
    levels = volume(years=years, seed=[seed, year]).drop_vars(["time", "time_bnds"])
    return data.merge(levels)


class Centre(Project):
    """Its runs have a file for each year."""

    def __init__(self, folder, cli, log):
        super().__init__(folder, cli)
        self._log = log
        write(year_of(2000, 0, years=8), folder / "obs/tas.nc")
        self.recipe.write_text(RECIPE)

    def add(self, name, seed, years=4, first=2000):
        for year in range(first, first + years):
            path = write(year_of(year, seed), self.folder / "archive" / name / f"{year}.nc")
        return path

    def night(self, *words):
        """Gives the files that it opened, and how often it read each slab of a field."""
        self._log.write_text("")
        outcome = super().night(*words)
        assert outcome.code == 0, outcome.err
        lines = self._log.read_text().replace(f"{self.folder}/", "").splitlines()
        return {line for line in lines if " " not in line}, Counter(line for line in lines if " " in line)

    def stored_bytes(self):
        return sum(path.stat().st_size for path in self.scores.glob(".means/*/*/*"))

    def is_as_without_means(self):
        plain = shutil.copytree(
            self.folder, self.folder.with_name("plain"), ignore=shutil.ignore_patterns("scores")
        )
        (plain / "recipe.toml").write_text("cache = false\n" + self.recipe.read_text())
        assert self._cli("evaluate", plain / "recipe.toml").code == 0
        assert not (plain / "scores/.means").exists()
        paths = sorted(plain.glob("scores/*/*.nc"))
        for path in paths:
            ours, theirs = open_result(self.folder / path.relative_to(plain)), open_result(path)
            xr.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12)
            for remarks in ("warnings", "notes", "repairs"):
                said = theirs.attrs.get(remarks, "").replace(str(plain), str(self.folder))
                assert ours.attrs.get(remarks, "") == said
        shutil.rmtree(plain)
        return bool(paths)


@pytest.fixture
def centre(tmp_path, cli, monkeypatch):
    log = tmp_path / "log"
    open_store, slab = files._open_store, slabs._slab

    def say(*words):
        with open(log, "a") as stream:
            print(*words, file=stream)

    def opening(path):
        say(path)
        return open_store(path)

    def reading(header, store, steps, window, at):
        for step in steps:
            say(header.origin, header.path, step, at)
        return slab(header, store, steps, window, at)

    monkeypatch.setattr(files, "_open_store", opening)
    monkeypatch.setattr(slabs, "_slab", reading)
    return Centre(tmp_path / "project", cli, log)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_night_reads_only_the_new_year_and_that_once(centre, jobs):
    opened, read = centre.night("--jobs", jobs)
    assert len(opened) == 9
    assert set(read.values()) == {1}
    centre.add("b", 2, years=1, first=2004)
    opened, read = centre.night("--jobs", jobs)
    assert opened == {"archive/b/2004.nc"}
    assert set(read.values()) == {1}
    assert centre.is_as_without_means()


def test_a_new_step_reads_no_value_again_in_any_season_region_or_grid(centre):
    centre.night()
    centre.append('[[step]]\ncommand = "gmrf-cost"\nobs = "obs/tas.nc"\nvar = "tas"\nno-plot = true\n')
    centre.append('season = "NDJ"\nlat = "-20:20"\ngrid = 20\nunits = "degC"\n')
    assert not centre.night()[1]
    assert set(centre.ledger("gmrf-cost")) == {"a", "b"}
    assert centre.is_as_without_means()


def test_monthly_maps_outlast_a_night_that_needs_only_the_means_made_of_them(centre):
    centre.night()
    centre.edit('baseline = "a"', 'baseline = "b"')
    assert not centre.night()[1]
    centre.edit('"DJF"', '"JJA"')
    assert not centre.night()[1]


def test_a_file_that_changes_is_read_afresh_and_no_other(centre):
    centre.night()
    before = centre.ledger("scorecard")["b"]["rmse_index"]
    path = centre.folder / "archive/b/2001.nc"
    size = path.stat().st_size
    assert centre.add("b", 7, years=1, first=2001).stat().st_size == size
    assert centre.night()[0] == {"archive/b/2001.nc"}
    assert centre.ledger("scorecard")["b"]["rmse_index"] != before
    assert centre.is_as_without_means()


def test_a_release_that_corrects_the_reading_reads_afresh_and_drops_the_old_means(centre, monkeypatch):
    first = centre.night()
    size = centre.stored_bytes()
    monkeypatch.setattr(version, "READING", version.READING + 1)
    monkeypatch.setattr("climstat.cli.steps.READING", version.READING)
    assert centre.night() == first
    assert centre.stored_bytes() == pytest.approx(size, rel=0.1)


@pytest.mark.parametrize("harm", ["deleted", "cut", "flipped", "a file"])
def test_lost_or_damaged_means_only_cost_time(centre, harm):
    centre.night()
    for path in centre.scores.glob(".means/*/*/*.data"):
        content = bytearray(path.read_bytes())
        content[::1500] = bytes(byte ^ 4 for byte in content[::1500])
        path.write_bytes(content if harm == "flipped" else path.read_bytes()[: len(content) // 2])
    if harm in ("deleted", "a file"):
        shutil.rmtree(centre.scores / ".means")
    if harm == "a file":
        (centre.scores / ".means").write_text("in the way")
    centre.add("b", 2, years=1, first=2004)
    assert len(centre.night()[0]) > 1
    assert centre.is_as_without_means()
    centre.add("b", 2, years=1, first=2005)
    assert (centre.night()[0] == {"archive/b/2005.nc"}) == (harm != "a file")


@pytest.mark.parametrize(("jobs", "are_lost"), [(1, False), (2, False), (1, True)])
def test_large_means_are_fetched_from_the_store_even_if_it_goes_meanwhile(
    centre, monkeypatch, jobs, are_lost
):
    centre.edit('baseline = "a"', 'baseline = "a"\nmask = "land"')
    use_little_memory(monkeypatch)
    fetched = centre.folder.with_name("fetched")
    recalled = stored_means._Means.recalled

    def watched(plan, keys):
        if sys._getframe(1).f_code.co_name == "_fetch":
            fetched.touch()
            if are_lost:
                shutil.rmtree(centre.scores / ".means", ignore_errors=True)
        return recalled(plan, keys)

    monkeypatch.setattr(stored_means._Means, "recalled", watched)
    _, read = centre.night("--jobs", jobs)
    assert fetched.exists()
    assert (max(read.values()) > 1) == are_lost
    assert centre.is_as_without_means()


def test_the_means_do_not_grow_as_files_and_settings_change(centre):
    centre.edit('baseline = "a"', 'baseline = "a"\ngrid = 15.0')
    centre.night()
    size = centre.stored_bytes()
    for night in range(1, 4):
        centre.edit(f"grid = {15 + (night - 1) / 100}", f"grid = {15 + night / 100}")
        for path in centre.folder.glob("archive/b/*"):
            os.utime(path)
        centre.night()
    assert centre.stored_bytes() < 1.15 * size
    assert len(list(centre.scores.glob(".means/runs/b/*"))) <= 6


def test_the_means_go_with_their_run_their_field_or_the_setting(centre):
    centre.night()
    size = centre.stored_bytes()
    centre.edit('["tas", "ta@zonal", "ta@600"]', '["tas"]')
    assert not centre.night()[1]
    assert centre.stored_bytes() < 0.7 * size
    centre.purge("b")
    centre.night()
    assert [path.name for path in centre.scores.glob(".means/runs/*")] == ["a"]
    centre.edit("runs =", "cache = false\nruns =")
    centre.night()
    assert not (centre.scores / ".means").exists()


def test_a_run_keeps_its_means_while_one_of_its_files_is_damaged(centre):
    centre.night()
    (centre.folder / "archive/b/1999.nc").write_bytes(b"junk")
    assert centre._cli("evaluate", centre.recipe).code == 1
    centre.add("b", 2, years=1, first=1999)
    assert centre.night()[0] == {"archive/b/1999.nc"}


@pytest.mark.parametrize("year", [2001, 2004])
def test_impossible_values_are_counted_as_without_means(centre, year):
    """Whether they lie in a year that was stored, or in the new one."""

    def spoil():
        data = year_of(year, 2)
        data["tas"][3, 1, :2] = -99.0
        write(data, centre.folder / f"archive/b/{year}.nc")

    if year < 2004:
        spoil()
    centre.night()
    centre.add("b", 2, years=1, first=2004)
    if year == 2004:
        spoil()
    assert centre.night()[0] == {"archive/b/2004.nc"}
    share = f"{100 * 2 / (60 * 40):.3g}% of the values of tas are physically impossible"
    assert share in open_result(centre.scores / "b/scorecard.nc").attrs["warnings"]
    assert centre.is_as_without_means()


def test_a_change_in_the_surface_pressure_alone_changes_the_section(centre):
    def ground(hpa):
        write(monthly(4, name="ps", units="hPa", mean=hpa), centre.folder / "archive/b/ps.nc")
        centre.night()
        return np.isnan(open_result(centre.scores / "b/scorecard.nc")["bias_ta_zonal"].sel(run="b")).sum()

    assert ground(1010) < ground(900)
    assert centre.is_as_without_means()


def test_a_dry_run_stores_nothing_and_cache_is_true_or_false(centre):
    centre.night("--dry-run")
    assert not centre.scores.exists()
    centre.edit("runs =", 'cache = "no"\nruns =')
    centre._cli("evaluate", centre.recipe).refuses("cache is missing or malformed", "cache = false")
