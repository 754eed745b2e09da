"""A scorecard that reads a field at a time and keeps its years on disk, against one that holds them all."""

import pickle
import tracemalloc
from collections import Counter

import numpy as np
import pytest
import xarray as xr

import climstat
from climstat.common import scratch
from climstat.engine import serial_correlation
from climstat.inputs import field_groups
from climstat.inputs.describe import catalog
from climstat.inputs.execute import run
from tests.inputs.synthetic import merged, months
from tests.sections import volume

LAT, LON = np.arange(-75.0, 90, 30), np.arange(0.0, 360, 30)


def use_little_memory(monkeypatch):
    monkeypatch.setattr(field_groups, "GROUP_BYTES", 1)
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(scratch, "LEFT_FREE_BYTES", 0)
    monkeypatch.setattr(scratch, "_is_in_memory", lambda folder: False)


def record(seed, years, names="abc", lat=LAT, lon=LON, gap=False):
    values = (
        5 + 0.1 * seed + np.random.default_rng(seed).normal(size=(len(names), 12 * years, len(lat), len(lon)))
    )
    values[0, 20, 1, 2] = np.nan if gap else 5
    return merged(
        *(months(own, name=name, units="W m-2", lat=lat, lon=lon) for name, own in zip(names, values))
    )


@pytest.mark.parametrize("observed", ["years", "one year", "nothing"])
def test_the_results_are_those_of_one_pass(monkeypatch, observed):
    runs = {"old": record(1, 5), "new": record(2, 4, lon=LON + 10, gap=True), "other": record(3, 5)}
    obs = {"years": record(0, 6), "one year": record(0, 2).isel(time=slice(12)), "nothing": None}[observed]
    options = {"var": ["a", "b", "c", "sum=a+c"], "region": ["global", "land"], "baseline": "old"}
    whole = climstat.scorecard(runs, obs, **options)

    def elsewhere(function, items):
        return [pickle.loads(pickle.dumps(function))(item) for item in items]

    use_little_memory(monkeypatch)
    monkeypatch.setattr(serial_correlation, "CELLS_IN_BLOCK", 25)
    found = climstat.scorecard(runs, obs, workers=climstat.Workers(elsewhere), **options)
    xr.testing.assert_allclose(found, whole, rtol=1e-9, atol=1e-12)
    for told in ("summary", "notes", "warnings"):
        assert found.attrs.get(told) == whole.attrs.get(told)


def test_each_value_is_read_once_and_a_small_dataset_in_one_pass(monkeypatch):
    steps_read = Counter()
    passes = []
    read_steps, groups_of = run.read_steps, field_groups.groups_of

    def counting(record, header, store, steps, window):
        steps_read.update((id(header.origin), header.name, step) for step in steps.tolist())
        return read_steps(record, header, store, steps, window)

    def watched(plans):
        passes.append(groups_of(plans))
        return passes[-1]

    monkeypatch.setattr(run, "read_steps", counting)
    monkeypatch.setattr("climstat.inputs.frame.groups_of", watched)
    data = {"only": record(1, 3, "abcd")}
    options = {"var": ["a", "b", "c", "d", "sum=a+c"], "season": ["ANN", "JJA"], "baseline": "only"}
    climstat.scorecard(data, **options)
    assert passes == [[list(range(10))]]
    in_one_pass = steps_read.total()
    for limit, groups in {1: [[1, 6], [3, 8]], 4 * 3 * 72 * 8: [[1, 3, 6, 8]]}.items():
        steps_read.clear()
        monkeypatch.setattr(field_groups, "GROUP_BYTES", limit)
        climstat.scorecard(data, **options)
        assert passes[-1] == [[0, 2, 4, 5, 7, 9], *groups]
        assert steps_read.total() == in_one_pass == 4 * 36


def test_the_surface_pressure_is_looked_for_once_for_all_sections_and_seasons(monkeypatch):
    sought = Counter()
    find = catalog.find

    def counting(source, variables, *workers):
        sought.update((source.label, variable.name) for variable in variables)
        return find(source, variables, *workers)

    monkeypatch.setattr(catalog, "find", counting)
    runs = {name: volume(years=3, seed=seed) for seed, name in enumerate(["old", "new"])}
    runs = {name: own.assign(tb=own["ta"]) for name, own in runs.items()}
    climstat.scorecard(runs, var=["ta@zonal", "tb@zonal"], baseline="old")
    assert (sought["old", "ps"], sought["new", "ps"]) == (1, 1)


def test_memory_does_not_follow_the_number_of_fields(monkeypatch):
    """A further field adds its maps of results, which are small beside its yearly means."""
    years, lat, lon = 100, np.arange(-84.0, 90, 12), np.arange(0.0, 360, 12)
    runs = {name: record(seed, years, "abcdf", lat, lon) for seed, name in enumerate(["old", "new"])}
    use_little_memory(monkeypatch)

    def peak(names):
        tracemalloc.start()
        try:
            climstat.scorecard(runs, var=list(names), season=["MAM", "JJA"], baseline="old")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak("a")  # what is imported or tabulated once
    means_of_field = len(runs) * 2 * years * lat.size * lon.size * 8
    assert (peak("abcdf") - peak("a")) / 4 < 0.25 * means_of_field
