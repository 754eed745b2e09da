"""Odd names are read as they are, or named in a message."""

import os
import shutil

import pytest

from climstat import open_result
from climstat.errors import ClimstatError
from climstat.inputs.tables.csv_files import read_centres, read_parameters
from tests.support import monthly, write

NAMES = {"a\\b": "a\\b", "c\rd": "c\rd", os.fsdecode(b"caf\xe9"): "caf\\xe9", "实验一": "实验一"}


def test_runs(project):
    for name in NAMES:
        shutil.copytree(project.folder / "archive/a", project.folder / "archive" / name)
    assert project.night().code == 0
    (project.scores / ".index.json").unlink()
    assert project.due() == {}
    ledger = project.ledger()
    for label in NAMES.values():
        assert ledger[label]["score"] == ledger["a"]["score"]
        assert open_result(project.scores / label / "cost.nc")["run"].item() == label
    assert "实验一" in project.report()


@pytest.mark.parametrize("name", NAMES)
def test_a_folder_for_inputs_and_results(name, cli, tmp_path, monkeypatch):
    (folder := tmp_path / name).mkdir()
    # What h5py does not recognise goes to the netCDF library, which is particular about names.
    monkeypatch.setattr("climstat.inputs.formats.files._HDF5_MAGIC", b"none")
    write(monthly(), tmp_path / "x.nc").rename(folder / "x.nc")
    assert cli("prepare", folder / "x.nc", "--no-plot", "-o", folder / "out.nc").code == 0
    assert open_result(folder / "out.nc")["tas"].shape == (3, 5, 8)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_rows_that_start_with_a_hash(tmp_path):
    (path := tmp_path / "table.csv").write_text('run,x\n#N/A,1\n# a remark, 2 of them\n#2,2\n"c\rd",3\n')
    assert read_parameters(path)["run"].values.tolist() == ["#N/A", "#2", "c\rd"]
    path.write_text("lat,lon\n#10,20\n0,0\n#N/A,5\n")
    with pytest.raises(ClimstatError, match="line 4: lat is '#N/A'"):
        read_centres(path)
