"""A chunk that holds several runs is unpacked once for all of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat.inputs.describe.ensembles import each_run
from climstat.inputs.execute import read_ahead
from climstat.inputs.formats.hdf5 import Hdf5Array
from climstat.inputs.frame import Reading
from climstat.inputs.load import read_reference
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.selection import Selection
from tests.inputs.synthetic import years
from tests.support import write

#: As (year, run, lat, lon). One run takes 96 bytes.
VALUES = 280 + np.random.default_rng(0).normal(size=(2, 7, 2, 3))


@pytest.mark.parametrize("order", [("time", "n", "lat", "lon"), ("n", "time", "lat", "lon")])
@pytest.mark.parametrize(
    ("chunk", "room", "reads"), [(7, 999, 1), (3, 999, 3), (1, 999, 7), (7, 192, 4), (7, 191, 7)]
)
def test_runs_share_the_reading_of_their_chunk(order, chunk, room, reads, tmp_path, monkeypatch):
    data = years(VALUES, dims="n").transpose(*order, ...)
    chunks = [(dict(data.sizes) | {"n": chunk})[dim] for dim in order]
    path = write(data, tmp_path / "a.nc", encoding={"tas": {"zlib": True, "chunksizes": chunks}})
    runs = each_run([parse_source(str(path))], "n", [])
    read = Hdf5Array.read
    names = []
    monkeypatch.setattr(Hdf5Array, "read", lambda self, slab: names.append(self.name) or read(self, slab))
    monkeypatch.setattr(read_ahead, "BYTES_PER_VARIABLE", room)
    for position, run in enumerate(runs):
        assert_allclose(read_reference([run], Selection(), Reading())[0]["tas"], VALUES[:, position])
    assert names.count("tas") == reads
