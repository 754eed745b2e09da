"""A folder of observations is split into its products, and only if it must be."""

import re

import numpy as np
import pytest

from climstat.common.notes import Notes
from climstat.inputs.describe.products import products_of
from climstat.inputs.prepare import selection_of
from climstat.inputs.request.datasets import parse_source
from tests.inputs.synthetic import months, on_grid, said
from tests.sections import volume
from tests.support import monthly, write


def year(value=280, first=2001, count=1, **field):
    return months(np.full(12 * count, value), first=12 * (first - 2001), **field)


def rain(value=2, **field):
    return year(value, name="pr", units="mm/day", **field)


@pytest.fixture
def split(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(files, *given, **options):
        for name, data in files.items():
            write(data, tmp_path / "obs" / name)
        notes = Notes()
        found = products_of([*map(parse_source, given or ["obs"])], selection_of(options), [], notes)
        return {each.label: [str(file.relative_to("obs")) for file in each.files] for each in found}, notes

    return call


def test_folders_that_hold_one_field_twice_are_products_in_alphabetical_order(split):
    files = {"NCEP/x.nc": year(281), "era/tas.nc": year(), "era/pr.nc": rain(), "GPCP/x.nc": rain(3)}
    found, notes = split(files)
    assert list(found.items()) == [
        ("era", ["era/pr.nc", "era/tas.nc"]),
        ("GPCP", ["GPCP/x.nc"]),
        ("NCEP", ["NCEP/x.nc"]),
    ]
    (note,) = said(notes, "notes")
    assert "in this order: era, GPCP, NCEP" in note
    assert list(split({}, re.search(r"put --obs (\S+)", note)[1], "obs")[0]) == ["GPCP", "era", "NCEP"]
    assert list(split({}, "obs/era,obs/NCEP")[0]) == ["obs"]


def test_only_the_wanted_fields_count(split):
    files = {"a/tas.nc": year(), "b/tas.nc": year(281), "b/pr.nc": rain()}
    assert list(split(files, var="pr")[0]) == ["obs"]
    assert list(split({}, var="tas")[0]) == ["a", "b"]


@pytest.mark.parametrize(
    ("files", "options"),
    [
        ({"era/tas.nc": year(), "gpcp/pr.nc": rain()}, {}),
        ({"early/x.nc": year(), "late/x.nc": year(281, 2002)}, {}),
        ({"early/x.nc": year(count=2), "late/x.nc": year(first=2002, count=2)}, {}),
        ({"early/x.nc": year(count=2), "late/x.nc": year(281, 2002, 2)}, {"overlap": "last"}),
        ({"early/x.nc": year(count=2), "late/x.nc": year(281, 2002, 2)}, {"period": "2003:2003"}),
        ({"era_DJF/DJF.nc": on_grid(270), "era_JJA/JJA.nc": on_grid(290), "ANN/ANN.nc": rain()}, {}),
        ({"winter/DJF.nc": on_grid(270), "summer/JJA.nc": on_grid(290)}, {}),
        ({"low/x.nc": volume().sel(plev=[85000]), "high/x.nc": volume().sel(plev=[20000])}, {}),
    ],
)
def test_parts_of_one_record_stay_together(split, files, options):
    found, notes = split(files, **options)
    assert (found, notes.as_attrs()) == ({"obs": sorted(files)}, {})


@pytest.mark.parametrize(
    "files",
    [
        {"a/x.nc": on_grid(280), "b/x.nc": on_grid(281)},
        {"a/x.nc": on_grid(280), "b/x.nc": year()},
        {"a/x.nc": year(count=2), "b/x.nc": year(281, 2002, 2)},
        {"a/x.nc": year(), "b/x.nc": year(name="t2m")},
        {"tas/a/x.nc": year(), "tas/b/x.nc": year(281), "pr/a/x.nc": rain()},
    ],
)
def test_records_that_cannot_be_joined_are_split(split, files):
    assert list(split(files)[0]) == ["a", "b"]


def test_a_field_that_has_a_better_name_in_one_folder_is_still_read_from_there(split):
    found, notes = split({"a/x.nc": year(name="t2m"), "b/x.nc": year(281)}, var="tas")
    assert list(found) == ["obs"]
    assert said(notes, "notes")[0].startswith("obs: t2m in a was passed over")


def registered(source, version="v20200101", frequency="mon", grid="gn", dates="200101-200112"):
    return f"INST/{source}/{frequency}/pr/{grid}/{version}/pr_{frequency}_{source}_PCMDI_{grid}_{dates}.nc"


def test_obs4mips_gives_one_edition_of_each_source(split):
    latest = [registered("GPCP-2-3", "v20210727", dates=dates) for dates in ("2001", "2002")]
    daily = registered("GPCP-2-3", "v20220101", "day")
    others = [registered("GPCP-2-3"), daily, registered("GPCP-2-3", "v20230101", grid="gr")]
    found, notes = split(dict.fromkeys([*latest, *others, registered("CMAP-V1902")], rain()))
    assert list(found.items()) == [("CMAP-V1902", [registered("CMAP-V1902")]), ("GPCP-2-3", latest)]
    assert "GPCP-2-3 pr (mon gn PCMDI v20210727)" in said(notes, "notes")[0]
    assert split({}, reduce="max")[0]["GPCP-2-3"] == [daily]
    assert split({}, "obs/INST/GPCP-2-3")[0] == {"GPCP-2-3": latest}
    assert split({}, "obs/INST/GPCP-2-3/mon/pr/gn/v20200101")[0] == {"v20200101": others[:1]}


def test_obs4mips_sources_are_not_spliced_in_time(split):
    assert list(split({registered("A"): rain(), registered("B"): rain(first=2002)})[0]) == ["A", "B"]


def test_the_climatologies_of_the_metrics_package(split):
    def name(variable, source, average, version="v20210804"):
        return f"{variable}/gn/{variable}_mon_{source}_PCMDI_gn.200301-201812.{average}.{version}.nc"

    wanted = [name("pr", "ERA-5", "AC"), name("tas", "ERA-5", "AC")]
    files = {name("pr", "CMAP", "AC"): rain(), wanted[0]: rain(), wanted[1]: year()}
    files |= {name("pr", "ERA-5", "DJF"): rain(), name("pr", "ERA-5", "AC", "v20200101"): rain()}
    found, notes = split(files)
    assert found == {"CMAP": [name("pr", "CMAP", "AC")], "ERA-5": wanted}
    glob = re.search(r"put --obs '(\S+)'", said(notes, "notes")[1])[1]
    assert list(split({}, glob, "obs")[0].values()) == [wanted, found["CMAP"]]


def test_files_of_other_names_are_known_by_their_attributes(split):
    files = {
        f"{name}.nc": rain().assign_attrs(project_id="obs4MIPs", source_id=name.upper()) for name in "xy"
    }
    assert split(files)[0] == {"X": ["x.nc"], "Y": ["y.nc"]}


@pytest.mark.parametrize("command", ["gmrf-cost", "scorecard"])
def test_a_command_takes_the_first_product_for_its_reference(command, cli, tmp_path):
    for seed, name in enumerate(["obs/b/tas.nc", "obs/a/tas.nc", "run.nc"]):
        write(monthly(8, seed=seed), tmp_path / name)
    whole, first = (
        cli(command, tmp_path / "run.nc", "--obs", tmp_path / obs, "--season", "JJA", "--format", "csv")
        for obs in ("obs", "obs/a")
    )
    assert whole.rows and whole.rows[0]["rmse" if command == "scorecard" else "cost"]
    assert [list(row.values())[:8] for row in whole.rows] == [list(row.values())[:8] for row in first.rows]
    assert "in this order: a, b" in whole.err and "not used" not in whole.err
