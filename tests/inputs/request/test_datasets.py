"""Datasets as users name them, ``[LABEL=]PATH[,PATH...]``, and the files that they stand for."""

import errno
import os
from pathlib import Path

import pytest

from climstat import ClimstatError
from climstat.inputs.request import datasets
from climstat.inputs.request.datasets import (
    Source,
    data_files,
    leads_back,
    matches,
    parse_source,
    size_and_time,
    with_unique_labels,
)


def test_naming_datasets(tmp_path):
    for name in ("a/hist/x.nc", "b/hist/x.nc", "k=1,2.nc", "t_1990.nc", "t_1991.nc"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    texts = ["a/hist/x.nc", "b/hist/x.nc", "k=1,2.nc", "mine=t_*.nc,a", "a", "a", "new=k=1,2.nc"]
    sources = with_unique_labels([parse_source(text, tmp_path) for text in texts])
    assert [source.label for source in sources] == ["a/x", "b/x", "k=1,2", "mine", "a", "a-2", "new"]
    assert [len(source.files) for source in sources] == [1, 1, 1, 3, 1, 1, 1]


def tree(top, *names, **links):
    for name in names:
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).touch()
    for name, target in links.items():
        (top / name).symlink_to(target)
    return top


def below(top, paths):
    return sorted(os.path.relpath(path, top) for path in paths)


def test_a_directory_gives_its_visible_netcdf_files_and_zarr_stores(tmp_path):
    ignored = ".a.nc", ".git/a.nc", "lost+found/a.nc", "a.txt", "z/inner/a.nc", "z/a.nc"
    tree(tmp_path, "A.NC4", "b.nc/c.nc", "z/.zgroup", *ignored)
    assert below(tmp_path, data_files(tmp_path)[0]) == ["A.NC4", "b.nc/c.nc", "z"]


def test_links_are_followed_only_to_folders_that_are_not_reached_otherwise(tmp_path):
    tree(tmp_path, "top/real/a.nc", "top/.hidden/sub/b.nc", "outside/deep/c.nc", "beside.nc")
    links = {"alias": "real", "shown": ".hidden/sub", "up": "..", "out": "../outside", "again": "../outside"}
    top = tree(tmp_path / "top", **links, loop="loop", broken="nowhere")
    tree(top / "real/x", "d.nc")
    tree(top, ahead="real/x")
    tree(tmp_path / "outside/deep", back="..", home=tmp_path)
    assert below(top, data_files(top)[0]) == ["again/deep/c.nc", "real/a.nc", "real/x/d.nc", "shown/b.nc"]
    assert [leads_back(top / name) for name in ("up", "alias")] == [True, False]


def test_a_link_above_the_top_is_not_followed_from_outside_it(tmp_path):
    tree(tmp_path, "home/top/a.nc", "home/b.nc", "away/c.nc")
    tree(tmp_path / "away", back=tmp_path / "home")
    top = tree(tmp_path / "home/top", away=tmp_path / "away")
    assert below(top, data_files(top)[0]) == ["a.nc", "away/c.nc"]


@pytest.mark.parametrize(
    ("pattern", "found"),
    [
        ("*", ["[a].nc", "a.nc", "d"]),
        (".*", [".b.nc"]),
        ("*/", ["d"]),
        ("[a].nc", ["[a].nc"]),
        ("*/c.nc", ["d/c.nc"]),
        ("*/absent.nc", []),
        ("a.nc/*", []),
        ("**/?.nc", ["a.nc", "d/c.nc", "d/e/f.nc"]),
        ("d/**", ["d/c.nc", "d/e", "d/e/f.nc"]),
        ("**", ["[a].nc", "a.nc", "d", "d/c.nc", "d/e", "d/e/f.nc"]),
    ],
)
def test_globs(pattern, found, tmp_path):
    tree(tmp_path, "a.nc", "[a].nc", ".b.nc", "d/c.nc", "d/e/f.nc")
    assert matches(pattern, tmp_path) == [tmp_path / name for name in found]


@pytest.mark.parametrize(("call", "pattern"), [("scandir", "*"), ("lstat", "a.nc")])
def test_a_folder_that_cannot_be_read_is_not_taken_for_an_empty_one(call, pattern, tmp_path, monkeypatch):
    def denied(path):
        raise PermissionError(errno.EACCES, "Permission denied")

    with (
        monkeypatch.context() as patch,
        pytest.raises(ClimstatError, match=r"cannot be read \(Permission denied"),
    ):
        patch.setattr(os, call, denied)
        matches(pattern, tmp_path)


@pytest.mark.parametrize(
    ("name", "code", "is_folder"),
    [("runs", errno.EACCES, True), ("a.nc", errno.EACCES, False), ("runs", errno.ELOOP, False)],
)
def test_a_link_that_cannot_be_looked_at_may_be_a_folder(name, code, is_folder):
    class Entry:
        def is_dir(self):
            raise OSError(code, os.strerror(code))

    Entry.name = name
    assert datasets._is_folder(Entry()) == is_folder


def test_the_size_and_time_of_a_file_and_of_a_store(tmp_path):
    tree(tmp_path, "a", "sub/b")
    for name, size, time in (("a", 3, 2 * 10**9), ("sub/b", 4, 10**9)):
        (tmp_path / name).write_bytes(bytes(size))
        os.utime(tmp_path / name, ns=(0, time))
    (tmp_path / "empty").mkdir()
    found = [size_and_time(str(tmp_path / name)) for name in ("sub/b", ".", "empty")]
    assert found == [(4, 10**9), (7, 2 * 10**9), (0, 0)]


@pytest.mark.parametrize(
    ("text", "label", "files"),
    [
        ("run/tas_1990.nc", "tas_1990", 1),
        ("run/tas_*.nc", "tas", 2),
        ("run/pr_1990.nc,run/pr_1991.nc", "run", 2),
        ("run/notes.v1", "notes.v1", 1),
        ("old.nc", "old.nc", 1),
        ("a.zarr", "a", 1),
        ("x=1/a.nc,run", "x=1", 5),
        ("x=run", "x", 4),
        ("=run", "run", 4),
    ],
)
def test_labels_and_files(text, label, files, tmp_path):
    series = [f"run/{name}_{year}.nc" for name in ("tas", "pr") for year in (1990, 1991)]
    tree(tmp_path, *series, "run/notes.v1", "old.nc/a.nc", "a.zarr/zarr.json", "x=1/a.nc")
    source = parse_source(text, tmp_path)
    assert (source.label, len(source.files), source.named) == (label, files, text == "x=run")


def test_several_paths_without_a_common_name_take_the_folder_of_the_first(tmp_path):
    assert parse_source("one/a.nc,two/b.nc", tree(tmp_path, "one/a.nc", "two/b.nc")).label == "one"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a.nc,b.nc", "b.nc: no such"),
        ("x=", "'x=': no such"),
        ("x=b.nc,a.nc", "/b.nc: no such"),
        ("text", "no NetCDF"),
    ],
)
def test_datasets_that_are_not_there(text, cause, tmp_path):
    with pytest.raises(ClimstatError, match=cause):
        parse_source(text, tree(tmp_path, "a.nc", "text/a.txt"))


def test_a_dataset_in_words():
    files, thing = (Path("/d/a.nc"), Path("/d/e/b.nc")), object()
    sources = Source("x", files[:1]), Source("x", files), Source("x", (), in_memory=thing)
    assert list(map(str, sources)) == ["/d/a.nc", "x (2 files in /d)", "x"]
    assert [source.parts for source in sources] == [files[:1], files, (thing,)]


def labels_of(*sources):
    """From LABEL PATH, with an equals sign after a label that the user chose."""
    parts = [source.split() for source in sources]
    unique = with_unique_labels(
        [Source(label.rstrip("="), (Path(path),), "=" in label) for label, path in parts]
    )
    return [source.label for source in unique]


def test_equal_labels_are_told_apart():
    assert labels_of("x /a/x.nc", "x= /b/y.nc") == ["x-2", "x"]
    assert labels_of("x /a/x.nc", "x /a/x.nc", "x /b/x.nc") == ["x", "x-2", "x-3"]
    assert labels_of("x /a/x.nc", "x /b/x.nc", "y /c/y.nc") == ["a/x", "b/x", "y"]
    with pytest.raises(ClimstatError, match="'x' is given to two"):
        labels_of("x= /a", "x= /b")
    with pytest.raises(ClimstatError, match="get the same label"):
        labels_of("x /a", "x /a", "x-2 /b")
