"""Classic NetCDF files (CDF-1, CDF-2 and CDF-5), read without a library."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from climstat import ClimstatError
from climstat.inputs.formats.files import File
from tests.inputs.files import (
    ALL_TYPES,
    CLASSIC,
    OLD_TYPES,
    SEEDS,
    assert_as_library,
    random_file,
    small_file,
)
from validation.formats import differences


@settings(max_examples=60)
@given(seed=SEEDS, kind=st.sampled_from(CLASSIC))
def test_classic_files_of_any_types_and_record_layout(tmp_path_factory, seed, kind):
    path = tmp_path_factory.mktemp("classic") / "a.nc"
    random_file(path, np.random.default_rng(seed), kind, ALL_TYPES if kind == CLASSIC[2] else OLD_TYPES)
    assert_as_library(path)


@pytest.mark.parametrize(
    ("change", "is_shared"),
    [
        ({"history": "a longer history moves every offset"}, True),
        ({"records": 3}, True),
        ({"units": "C"}, True),
        ({"units": "mm"}, False),
        ({"name": "c"}, False),
        ({"dtype": "i4"}, False),
        ({"width": 4}, False),
        ({"kind": CLASSIC[0]}, False),
    ],
)
def test_a_series_shares_only_what_is_identical(tmp_path, change, is_shared):
    paths = [small_file(tmp_path / "1.nc"), small_file(tmp_path / "2.nc", **change)]
    with File.checked(paths[0]).open() as first, File.checked(paths[1]).open() as second:
        assert (first.header.layout is second.header.layout) == is_shared
        assert [*differences(first, paths[0]), *differences(second, paths[1])] == []


@pytest.mark.parametrize("kind", CLASSIC)
def test_a_classic_file_cut_anywhere_is_refused(tmp_path, kind):
    content = small_file(tmp_path / "a.nc", kind, records=2).read_bytes()
    for size in range(4, len(content), 3):
        (tmp_path / "cut.nc").write_bytes(content[:size])
        with pytest.raises(ClimstatError, match=r"cut\.nc: the file is truncated"):
            File.checked(tmp_path / "cut.nc")


def test_a_classic_file_needs_neither_library(tmp_path):
    script = (
        "import sys; from climstat.inputs.formats.files import origin_of\n"
        "with origin_of(sys.argv[1]).open() as store:\n"
        "    print(*store.paths, {'h5py', 'netCDF4'} & set(sys.modules))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, small_file(tmp_path / "a.nc")], text=True
    )
    assert printed == "a b set()\n"
