"""The deflated chunks of a NetCDF-4 variable."""

import zlib
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from climstat.inputs.formats import hdf5_chunks


def test_the_cache_forgets_the_oldest_chunks_but_never_the_last(monkeypatch):
    monkeypatch.setattr(hdf5_chunks, "_CACHE_BYTES", 10)
    cache, one, other = hdf5_chunks._Cache(), object(), object()
    for corner, (owner, size) in enumerate([(one, 3), (one, 4), (other, 3)]):
        cache.put(owner, corner, np.zeros(size, "u1"))
    assert cache.size == 10
    cache.put(one, 3, np.zeros(2, "u1"))
    assert (cache.take(one, 0), cache.size) == (None, 9)
    assert (cache.take(one, 1).size, cache.size) == (4, 5)
    cache.drop(one)
    assert cache.size == 3
    cache.put(one, 4, np.zeros(99, "u1"))
    assert cache.size == 99


@pytest.mark.parametrize(
    ("wanted", "pieces"),
    [
        (
            slice(3, 10),
            [
                (0, slice(3, 4), slice(0, 1), False),
                (4, slice(0, 4), slice(1, 5), True),
                (8, slice(0, 2), slice(5, 7), True),
            ],
        ),
        (
            np.array([1, 2, 4, 7, 9]),
            [
                (0, slice(1, 3), slice(0, 2), False),
                (4, [0, 3], slice(2, 4), False),
                (8, slice(1, 2), slice(4, 5), False),
            ],
        ),
    ],
)
def test_what_each_chunk_gives_to_a_slab(wanted, pieces):
    found = hdf5_chunks._pieces(wanted, chunk_length=4, length=10)
    assert [(a, b if isinstance(b, slice) else b.tolist(), c, d) for a, b, c, d in found] == pieces


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("wanted", [slice(1, 15), np.array([1, 4, 6, 9, 12, 15])])
def test_chunks_that_are_absent_damaged_or_short_are_read_otherwise(shuffled, wanted):
    values = (1000 * np.arange(16)).astype(">i2")
    first = values[:4].view("u1").reshape(4, 2).T if shuffled else values[:4]
    stored = {(0,): zlib.compress(first.tobytes()), (8,): b"damaged", (12,): zlib.compress(b"short")}
    chunks = hdf5_chunks.DeflatedChunks(
        (16,), (4,), values.dtype, shuffled, stored.get, lambda part: -values[part]
    )
    with closing(chunks):
        found = chunks.read((wanted,))
    assert found.tolist() == np.r_[values[:4], -values[4:]][wanted].tolist()
    assert found.dtype.isnative


def test_a_chunk_is_kept_if_it_was_used_in_part_along_any_dimension():
    chunks = hdf5_chunks.DeflatedChunks(
        (2, 2), (2, 2), np.dtype("u1"), False, lambda _: zlib.compress(bytes(4)), None
    )
    with closing(chunks):
        chunks.read((slice(0, 2), slice(0, 1)))
        assert hdf5_chunks.CACHE.size == 4


@given(
    dtype=st.sampled_from(["u1", "<i2", ">i2", "<u4", ">u4", "<i8", ">i8"]),
    chunks=st.tuples(st.integers(1, 4), st.integers(1, 6), st.integers(1, 8)),
    steps=st.sampled_from([slice(0, 4), slice(1, 2), np.array([0, 1, 3])]),
    columns=st.sampled_from([slice(0, 7), slice(2, 6), slice(6, 7)]),
    few=st.sampled_from([0, 1000]),
    together=st.sampled_from([1, 2, 11, 1000]),
)
def test_bytes_are_unshuffled_in_chunks_of_any_shape(dtype, chunks, steps, columns, few, together):
    stored = np.frombuffer(np.random.default_rng(0).bytes(8 * 12 * 16 * np.dtype(dtype).itemsize), dtype)
    stored = stored.reshape(8, 12, 16)

    def fetch(corner):
        raw = stored[tuple(slice(start, start + n) for start, n in zip(corner, chunks))].tobytes()
        return zlib.compress(b"".join(raw[byte :: stored.itemsize] for byte in range(stored.itemsize)))

    wanted = steps, slice(0, 5), columns
    variable = hdf5_chunks.DeflatedChunks((4, 5, 7), chunks, stored.dtype, True, fetch, None)
    with pytest.MonkeyPatch.context() as patch, closing(variable):
        patch.setattr(hdf5_chunks, "_FEW_VALUES", few)
        patch.setattr(hdf5_chunks, "_UNSHUFFLED_VALUES", together)
        assert variable.read(wanted).tolist() == stored[wanted].tolist()
