"""Cubed spheres in six files, and meshes in a file of their own."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from climstat.inputs.formats.files import origin_of
from climstat.inputs.space.mesh_files import MeshFiles, _Cube, with_cubes
from tests.inputs.synthetic import dataset, refusal, said, variable, variables_of

VALUES = np.arange(6 * 2 * 4 * 3 * 3.0).reshape(6, 2, 4, 3, 3)


def faces():
    return [
        dataset(
            ta=variable("time level y x", values, units="K"),
            time=variable("time", [0.0, 1]),
            staggered=variable("y edge", np.zeros((3, 4))),
            oblong=variable("y far", np.zeros((3, 5))),
            time_bnds=variable("time two"),
            y=variable("y", values[0, 0, 0]),
        )
        for values in VALUES
    ]


def of_cube(parts, name):
    with _Cube("cube", tuple(map(origin_of, parts))).open() as store:
        return store.variable(name)


def test_only_whole_sets_of_six_files_are_cubes(tmp_path):
    paths = [
        tmp_path / f"{run}.tile{face}.nc"
        for run, count in (("a", 6), ("b", 5))
        for face in range(1, count + 1)
    ]
    for path in paths:
        path.touch()
    cube, *rest = with_cubes([*paths[5::-1], *paths[6:], Path("tiles.nc")])
    assert (str(cube), [face.path for face in cube.faces]) == (str(tmp_path / "a.tile[1-6].nc"), paths[:6])
    assert rest == [*paths[6:], Path("tiles.nc")]


def test_only_square_variables_gain_a_dimension_for_the_face():
    shapes = {name: of_cube(faces(), name).shape for name in ("staggered", "oblong", "time_bnds", "y")}
    assert shapes == {"staggered": (6, 3, 4), "oblong": (3, 5), "time_bnds": (2, 2), "y": (3,)}


def test_slabs_of_a_cube():
    parts = faces()
    parts[0]["ta"].encoding["preferred_chunks"] = {"time": 2, "level": 4, "y": 3, "x": 2}
    stacked, expected = of_cube(parts, "ta"), np.moveaxis(VALUES, 0, 2)
    assert stacked.dimensions == ("time", "level", "tile", "y", "x")
    assert (stacked.shape, stacked.chunks) == (expected.shape, (2, 4, 1, 3, 2))
    within = slice(0, 2), slice(1, 3)
    for slab in [(1, 2, 4), (slice(0, 2), 1, slice(2, 5)), (np.array([1]), slice(1, 4), slice(0, 6))]:
        assert_array_equal(stacked.read(slab + within), expected[slab + within], strict=True)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("ta", lambda face: face.drop_vars("ta")),
        ("ta", lambda face: face.isel(level=[0])),
        ("ta", lambda face: face.assign(ta=face["ta"].assign_attrs(units="degC"))),
        ("time", lambda face: face.assign_coords(time=[0.0, 2])),
        ("time", lambda face: face.assign_coords(time=[-1.0, 1])),
    ],
)
def test_faces_that_differ_are_refused(name, change):
    parts = faces()
    parts[3] = change(parts[3])
    assert f"the six faces differ in {name}" in refusal(of_cube, parts, name)


def mesh(dims="cell", shape=(12,), names=("clat", "clon"), seed=0, **others):
    positions = np.random.default_rng(seed).uniform(5, 50, (2, *shape))
    return dataset(**{name: variable(dims, values) for name, values in zip(names, positions)}, **others)


def borrowed(meshes, dims="cell", shape=(12,), named="", **others):
    around = variables_of(dataset(tas=variable(dims, np.zeros(shape), coordinates=named), **others))
    return MeshFiles(meshes).placement(around["tas"], around, "a.nc")


CELLS = variable("cell", np.arange(12) / 10)


@pytest.mark.parametrize(
    ("of_mesh", "of_field", "dims"),
    [
        ({}, {}, ("cell",)),
        ({}, {"shape": (13,)}, None),
        ({}, {"dims": "ncells_2"}, ("ncells_2",)),
        ({}, {"dims": "ncells", "shape": (13,)}, None),
        ({"dims": "node"}, {"dims": "ncells"}, None),
        ({"dims": "cell i", "shape": (12, 2)}, {"dims": "ncells"}, None),
        ({"dims": "j i", "shape": (3, 4)}, {"dims": "j i", "shape": (3, 5)}, None),
        ({"dims": "t j i", "shape": (1, 3, 4)}, {"dims": "j i", "shape": (3, 4)}, ("j", "i")),
        ({"dims": "t j i", "shape": (2, 3, 4)}, {"dims": "j i", "shape": (3, 4)}, None),
        ({"dims": "t j i", "shape": (3, 1, 4)}, {"dims": "t i", "shape": (3, 4)}, None),
        ({"dims": "j i", "shape": (1, 4)}, {"dims": "i", "shape": (4,)}, None),
        ({"names": ("clat", "elon")}, {}, None),
        ({"names": ("clat",), "clon": variable("other")}, {}, None),
        ({"attrs": {"uuidOfHGrid": "a"}}, {"attrs": {"uuidOfHGrid": "b"}}, None),
        ({"attrs": {"uuidOfHGrid": "a"}}, {"attrs": {"uuidOfHGrid": "a"}}, ("cell",)),
        ({"attrs": {"uuidOfHGrid": "a"}}, {}, ("cell",)),
        ({"cell": CELLS}, {"cell": CELLS.astype("f4")}, ("cell",)),
        ({"cell": CELLS}, {"cell": CELLS + 1}, None),
        ({}, {"named": "height clat clon"}, ("cell",)),
        ({}, {"named": "height elat elon"}, None),
    ],
)
def test_which_meshes_fit_a_field(of_mesh, of_field, dims):
    placement = borrowed([mesh(**of_mesh)], **of_field)
    assert (placement and placement.dims) == dims


def test_several_meshes_must_agree():
    assert "could be any of" in refusal(borrowed, [mesh(), mesh(), mesh(seed=1)])
    rounded = mesh().assign(clat=mesh()["clat"] + 1e-5)
    placement = borrowed([mesh(), rounded])
    assert_array_equal(placement.grid.lat, mesh()["clat"])
    assert said(placement.remarks, "repairs") == ["its positions were read from the xarray Dataset"]


def test_the_face_comes_just_before_the_map_in_any_number_of_dimensions():
    parts = [dataset(a=variable("time y x", np.zeros((9, 3, 3))))] * 6
    parts[0]["a"].encoding["preferred_chunks"] = {"time": 9, "y": 3, "x": 2}
    stacked = of_cube(parts, "a")
    assert (stacked.dimensions, stacked.chunks) == (("time", "tile", "y", "x"), (9, 1, 3, 2))
    assert of_cube([dataset(a=variable("z y x", np.zeros((9, 3, 5))))] * 6, "a").shape == (9, 3, 5)


def test_the_first_face_speaks_for_the_cube():
    parts = [
        dataset({"title": "first"}, a=variable("two", [1, 2]), b=variable("")),
        *[dataset(a=variable("two"))] * 5,
    ]
    with _Cube("cube", tuple(map(origin_of, parts))).open() as store:
        assert (list(store.paths), store.attrs["title"]) == (["a", "b"], "first")
        assert store.variable("a").read((slice(0, 2),)).tolist() == [1, 2]
