"""A pressure or a depth is the true one, however the file labels its levels."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common.notes import Notes
from climstat.inputs.space.levels import Levels, at_hybrid_pressure, at_pressure, find_levels, to_hpa
from tests.inputs.synthetic import dataset, refusal, said, variable, variables_of
from tests.support import monthly, write

#: Twenty layers, from the top. At the interfaces, pressure in Pa is A + B × the surface pressure.
ETA = np.linspace(0.02, 1, 21)
B = ETA**2
A = 1e5 * (ETA - B)
SURFACE = np.linspace(7e4, 1.03e5, 40).reshape(5, 8)


def middle(edges):
    return (edges[1:] + edges[:-1]) / 2


def profile(pascals):
    """Linear in log pressure, so that interpolation is exact."""
    return 288 + 40 * np.log(pascals / 1e5)


def model(dim, labels, **attrs):
    year = monthly(1, name="ps", units="Pa")
    year["ps"][:] = SURFACE
    column = profile(middle(A)[:, None, None] + middle(B)[:, None, None] * SURFACE)
    year["ta"] = ("time", dim, "lat", "lon"), np.broadcast_to(column, (12, *column.shape)), {"units": "K"}
    return year.assign_coords({dim: (dim, labels, attrs)})


def from_cdo():
    numbered = model("lev", np.arange(1.0, 21), formula_terms="ap: hyam b: hybm ps: ps", units="level")
    return numbered.assign(hyam=("nhym", middle(A), {"units": "Pa"}), hybm=("nhym", middle(B)))


def from_gfdl():
    layers = model("pfull", 1000 * middle(ETA), units="hPa", long_name="ref full pressure level")
    phalf = "phalf", 1000 * ETA, {"units": "hPa", "long_name": "ref half pressure level"}
    return layers.assign(pk=("phalf", A, {"units": "pascal"}), bk=("phalf", B), phalf=phalf)


def from_cesm2(order=-1):
    """Only the bounds have coefficients, which run from the ground up."""
    layers = model("lev", -1000 * middle(ETA), units="hPa", standard_name="alevel", bounds="lev_bnds")

    def bounds(edges):
        return ("lev", "nbnd"), np.stack([edges[:-1], edges[1:]], axis=1)[::order, ::order]

    terms = {"formula_terms": "p0: p0 a: a_bnds b: b_bnds ps: ps"}
    return layers.assign(a_bnds=bounds(A / 1e5), b_bnds=bounds(B), lev_bnds=(*bounds(ETA), terms), p0=1e5)


def from_cam():
    """Joined by xarray, which gives the coefficients a time."""
    layers = model("lev", 1000 * middle(ETA), units="level", long_name="hybrid level at midpoints")
    terms = {"hyam": middle(A) / 1e5, "hybm": middle(B)}
    return layers.assign({name: (("time", "lev"), np.tile(term, (12, 1))) for name, term in terms.items()})


UPWARD = slice(None, None, -1)
FORMS = {
    "CDO": from_cdo,
    "CDO, some levels": lambda: from_cdo().isel(lev=slice(6, None)),
    "CDO, sorted by xarray": lambda: from_cdo().isel(lev=UPWARD),
    "CDO, inverted": lambda: from_cdo().isel(lev=UPWARD, nhym=UPWARD).isel(lev=slice(2, 14)),
    "only interfaces": lambda: (
        from_cdo().drop_vars(["hyam", "hybm"]).assign(hyai=("nhyi", A, {"units": "Pa"}), hybi=("nhyi", B))
    ),
    "GFDL": from_gfdl,
    "GFDL without phalf": lambda: from_gfdl().drop_vars("phalf"),
    "CESM2": from_cesm2,
    "bounds in order": lambda: from_cesm2(order=1),
    "CAM": from_cam,
}


@pytest.mark.parametrize("form", FORMS)
def test_coefficients_are_matched_to_their_levels(form, tmp_path):
    fields = prepare(write(FORMS[form](), tmp_path / "a.nc"), var="ta@500")
    assert_allclose(fields["ta"], profile(5e4))
    assert "warnings" not in fields.attrs


@pytest.mark.parametrize("seed", range(6))
def test_any_choice_of_levels_in_any_layout(seed, tmp_path):
    rng = np.random.default_rng(seed)
    dataset, dim = [(from_cdo(), "lev"), (from_gfdl(), "pfull"), (from_cam(), "lev")][seed % 3]
    kept = np.union1d([2, 19], rng.choice(20, 8))[:: rng.choice([1, -1])]
    dataset = dataset.isel({dim: kept, "lat": slice(None, None, rng.choice([1, -1]))})
    dataset["ta"] = dataset["ta"].transpose(*rng.permutation(dataset["ta"].dims).tolist())
    write(dataset.drop_vars("ps"), tmp_path / "ta.nc")
    write(dataset[["ps", "time_bnds"]], tmp_path / "ps.nc")
    assert_allclose(prepare(tmp_path, var="ta@400", season="JJA")["ta"], profile(4e4))


@pytest.mark.parametrize("levels", [slice(None), [9], 9])
def test_a_nominal_pressure_is_not_a_true_one(levels, tmp_path):
    path = write(from_gfdl().drop_vars(["pk", "bk"]).isel(pfull=levels), tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match="only nominal"):
        prepare(path, var="ta@485.5")
    as_it_is = prepare(path, var="ta", select={"pfull": "485.5"})["ta"]
    assert_allclose(as_it_is[0], profile(middle(A)[9] + middle(B)[9] * SURFACE))
    assert "climstat_hpa" not in as_it_is.attrs


def test_pressure_levels_ignore_coefficients_that_were_left_behind(tmp_path):
    interpolated = from_gfdl()
    interpolated["pfull"].attrs["long_name"] = "pressure"
    fields = prepare(write(interpolated, tmp_path / "a.nc"), var="ta@485.5")
    assert_allclose(fields["ta"][0], interpolated["ta"][0, 9])


def test_a_surface_pressure_in_another_order_is_refused(tmp_path):
    write(from_cdo().drop_vars("ps"), tmp_path / "ta.nc")
    write(from_cdo()[["ps", "time_bnds"]].isel(lat=UPWARD), tmp_path / "ps.nc")
    with pytest.raises(ClimstatError, match="on another grid"):
        prepare(tmp_path, var="ta@500")


def layered(labels, unit, dim="z"):
    """Its values are 280 at the first label, 281 at the second, and so on."""
    year = monthly(1)
    axis = xr.DataArray(280.0 + np.arange(len(labels)), {dim: (dim, labels, {"units": unit})}, dim)
    return year.assign(tas=(0 * year["tas"] + axis).assign_attrs(units="K"))


def test_log_pressure_levels(tmp_path):
    dataset = layered(-np.log([0.85, 0.5, 0.2]), "1").assign(p0=((), 1e5, {"units": "Pa"}))
    dataset["z"].attrs["formula_terms"] = "p0: p0 lev: z"
    assert_allclose(prepare(write(dataset, tmp_path / "a.nc"), var="tas@500")["tas"], 281)


@pytest.mark.parametrize(
    "labels, unit, wanted",
    [
        ([5, 500, 1000], "m", ["500", "0.5km", "50000 cm"]),
        ([500, 50000, 100000], "centimeters", ["500", "500m"]),
        ([0.005, 0.5, 500], "km", ["500"]),
        ([500, 50000, 100000], "Pa", ["500", "50000", "500hPa"]),
        ([5, 500, 1000], "millibars", ["500", "50000"]),
        ([12, 24, 36], "degrees", ["24"]),
    ],
)
def test_a_selected_number_means_the_same_in_any_unit(labels, unit, wanted, tmp_path):
    path = write(layered(labels, unit), tmp_path / "a.nc")
    for value in wanted:
        assert_allclose(prepare(path, select={"z": value})["tas"], 281)


def test_the_depth_that_a_refusal_offers_is_found(tmp_path):
    path = write(layered([500.6227, 1500], "cm"), tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match=r"5.006227, 15 m\).*select={'z': '5.006227'},"):
        prepare(path, select={"z": "1500"})
    assert_allclose(prepare(path, select={"z": "5.006227"})["tas"], 280)


@pytest.mark.parametrize("scalar", [False, True])
def test_a_file_for_each_depth(scalar, tmp_path):
    for level in (0, 1):
        write(layered([5, 100], "m").isel(z=level if scalar else [level]), tmp_path / f"{level}.nc")
    with pytest.raises(ClimstatError, match=r"same dates at 5 m and 100 m.*select={'z': '5"):
        prepare(tmp_path)
    fields = prepare(tmp_path, select={"z": "100"})
    assert_allclose(fields["tas"], 281)
    assert "warnings" not in fields.attrs
    with pytest.raises(ClimstatError, match="no z = 100"):
        prepare(tmp_path / "0.nc", select={"z": "100"})


def test_a_bare_number_on_axes_of_unlike_units_is_refused(cli, tmp_path):
    obs = write(layered([1, 2], "um", "size"), tmp_path / "obs.nc")
    run = write(layered([2, 2000], "nm", "size"), tmp_path / "run.nc")
    command = "compare-fields", run, obs, "--select"
    cli(*command, "size=2").refuses("in nm for some files, and in um for others")
    assert_allclose(prepare(run, select={"size": "2um"})["tas"], prepare(obs, select={"size": "2um"})["tas"])


def test_fesom_has_no_water_below_the_sea_floor(tmp_path):
    ocean = layered([2.5, 100], "m", "nz1").rename(tas="temp").assign_attrs(FESOM_model="FESOM2")
    ocean["temp"][:, :2, :, 1] = 0
    deep = prepare(write(ocean, tmp_path / "a.nc"), select={"nz1": "100"})["temp"]
    assert deep[:, :2].isnull().all()
    assert_allclose(deep[:, 2:], 281)


def test_cloud_at_500_hpa_in_cesm2(shared):
    path = shared.parent / "cases/real/cl_Amon_CESM2_amip_r1i1p1f1_gn_195001-201412.nc"
    found = prepare(path, var="cl@500", season="Jan", period="1950:1950")["cl"][0]
    with xr.open_dataset(path, decode_times=False, mask_and_scale=False) as file:
        a, b = (file[name].values.mean(axis=1)[::-1] for name in ("a_bnds", "b_bnds"))
        troposphere = -file["lev"].values > 100
        assert_allclose(1000 * (a + b)[troposphere], -file["lev"][troposphere], rtol=1e-5)
        for row, column in np.ndindex(found.shape):
            pressure = 1e5 * a + b * file["ps"].values[0, row, column]
            expected = np.interp(np.log(5e4), np.log(pressure), file["cl"][0, :, row, column])
            assert found[row, column].item() == pytest.approx(expected, rel=1e-5)


#: Four layers with nominal pressures of 100, 400, 700 and 950 hPa; and their five interfaces.
HYAM, HYBM = np.array([0.1, 0.2, 0.1, 0.05]), np.array([0, 0.2, 0.6, 0.9])
HYAI, HYBI = np.array([0.05, 0.15, 0.25, 0.1, 0]), np.array([0, 0.1, 0.3, 0.7, 1])


def levels_of(notes=None, named="", **variables):
    """Those of a field along ``lev``."""
    size = dataset(**variables).sizes.get("lev", 1)
    around = variables_of(dataset(ta=variable("lev", np.zeros(size), coordinates=named), **variables))
    return find_levels(around["ta"], ["lev"], around, notes or Notes())


def lev(values, **attrs):
    return variable("lev", values, **attrs)


def assert_levels(levels, fixed, sigma):
    assert_allclose([levels.fixed, levels.sigma], [fixed, sigma], atol=1e-12)


@pytest.mark.parametrize(
    ("unit", "values", "factor"),
    [("Pa", [5], 0.01), ("hPa", [5e4], 1), ("kPa", [5], 10), ("", [1, 1200], 1), ("", [1, 1201], 0.01)],
)
def test_the_factor_to_hectopascals(unit, values, factor):
    assert to_hpa(unit, np.array(values)) == pytest.approx(factor)


@pytest.mark.parametrize(
    ("terms", "variables", "fixed"),
    [
        ("a: A b: B p0: P ps: SP", {"A": lev(HYAM), "P": variable("", 9e4, units="Pa")}, 900 * HYAM),
        ("a: A b: B p0: P ps: SP", {"A": lev(HYAM)}, 1000 * HYAM),
        ("a: A b: B ps: SP", {"A": lev(5 * HYAM)}, 5000 * HYAM),
        ("a: A b: B ps: SP", {"A": lev(6 * HYAM, units="hPa")}, 6 * HYAM),
        ("a: A b: B ps: SP", {"A": lev(1e5 * HYAM)}, 1000 * HYAM),
        ("ap: A b: B ps: SP", {"A": lev(HYAM, units="Pa")}, HYAM / 100),
        ("ap: A b: B ps: SP", {"A": lev([1, 2, 3, 299])}, [1, 2, 3, 299]),
        ("ap: A b: B ps: SP", {"A": lev([1, 2, 3, 301])}, [0.01, 0.02, 0.03, 3.01]),
        ("ap: A b: B ps: SP", {"A": variable("time lev", [[1, 2, 3, 4], [0] * 4])}, [1, 2, 3, 4]),
        ("sigma: B ps: SP ptop: P", {"P": variable("", 5000, units="Pa")}, [50, 40, 20, 5]),
        ("sigma: B ps: SP", {}, [0, 0, 0, 0]),
    ],
)
def test_the_formula_terms_of_cf(terms, variables, fixed):
    levels = levels_of(lev=lev([1, 2, 3, 4], formula_terms=terms), B=lev(HYBM), **variables)
    assert_levels(levels, fixed, HYBM)
    assert (levels.dim, levels.surface_name, levels.describe()) == ("lev", "SP", "4 hybrid levels")


@pytest.mark.parametrize(
    "terms",
    ["sigma: B eta: A", "sigma: B depth: A", "sigma: B ps: SP ptop: absent", "a: A b: B",
     "a: absent b: B ps: SP", "a: short b: B ps: SP", "a: wide b: wide ps: SP"],
)  # fmt: skip
def test_formula_terms_that_give_no_pressures(terms):
    others = {"short": variable("other"), "wide": variable("other lev", np.zeros((2, 4)))}
    assert levels_of(lev=lev([1, 2, 3, 4], formula_terms=terms), A=lev(HYAM), B=lev(HYBM), **others) is None


MIDPOINTS = {"hyam": variable("all", HYAM), "hybm": variable("all", HYBM)}
INTERFACES = {"hyai": variable("all", HYAI), "hybi": variable("all", HYBI)}
INVERTED = {name: each[::-1] for name, each in MIDPOINTS.items()}


@pytest.mark.parametrize(
    ("table", "values", "attrs", "sigma"),
    [
        (MIDPOINTS, [1, 4], {}, [0, 0.9]),
        (MIDPOINTS, [3], {}, [0.6]),
        (MIDPOINTS, [0, 1], {}, None),
        (MIDPOINTS, [4, 5], {}, None),
        (INTERFACES, [1, 4], {}, [0.05, 0.85]),
        (INTERFACES, [1, 5], {}, None),
        (INTERFACES, [1, 5], {"long_name": "hybrid level at layer interfaces"}, [0, 1]),
        (INTERFACES, [1, 5], {"formula_terms": "a: hyai b: hybi ps: PS"}, [0, 1]),
        (INVERTED, [4, 3, 1], {}, [0.9, 0.6, 0]),
        (INVERTED, [3, 4, 1], {}, [0.6, 0.9, 0]),
        (INVERTED, [1, 2], {}, [0.9, 0.6]),
        (INVERTED, [2], {}, None),
        (INVERTED, [4, 1, 3], {}, [0.9, 0, 0.6]),
        ({name: each[:2] for name, each in MIDPOINTS.items()}, [2], {}, [0.2]),
        ({name: each[2:] for name, each in INVERTED.items()}, [2, 1], {}, [0.2, 0]),
        (
            {"hyam": variable("all", [0.001, 0.5]), "hybm": variable("all", [0, 0.5])},
            [1, 500.5],
            {},
            [0, 0.25],
        ),
        ({"hyam": variable("all", [0.001, 0.002]), "hybm": variable("all", [0, 0])}, [1.5], {}, [0]),
        (MIDPOINTS, [400, 700], {"units": "hPa"}, [0.2, 0.6]),
        (INVERTED, [40_000, 55_000], {"units": "Pa"}, [0.2, 0.4]),
        (MIDPOINTS, [-0.4, -0.7], {}, [0.2, 0.6]),
        (INTERFACES, [0.25, 1], {}, [0.1, 1]),
        (MIDPOINTS, [99.95, 950.5], {}, [0, 0.9]),
        (MIDPOINTS, [99.85, 400], {}, None),
        (MIDPOINTS, [400, 951.5], {}, None),
        (MIDPOINTS | {"all": variable("all", [10.5, 20.5, 30.5, 40.5])}, [20.5, 40.5], {}, [0.2, 0.9]),
    ],
)
def test_some_levels_are_found_in_a_table_of_all(table, values, attrs, sigma):
    levels = levels_of(lev=lev(values, **({"long_name": "hybrid level"} | attrs)), **table)
    if sigma is None:
        assert levels is None
    else:
        assert_allclose(levels.sigma, sigma, atol=1e-12)


def test_coefficients_need_no_axis_if_they_are_on_the_fields_dimension():
    assert_levels(levels_of(hyam=lev(HYAM), hybm=lev(HYBM)), 1000 * HYAM, HYBM)
    assert_levels(levels_of(lev=lev(list("abcd")), hyam=lev(HYAM), hybm=lev(HYBM)), 1000 * HYAM, HYBM)
    assert levels_of(**MIDPOINTS) is None
    assert levels_of(lev=lev(["a", "b"], long_name="hybrid"), **MIDPOINTS) is None


@pytest.mark.parametrize(
    ("values", "reversed_"),
    [
        ([1, 2, 3, 4], False),
        ([0.15, 0.4, 0.7, 0.9], False),
        ([0.9, 0.7, 0.4, 0.15], True),
        ([0.5, 0.95, 0.1, 0.4], True),
    ],
)
def test_layers_lie_midway_between_their_bounds(values, reversed_):
    notes = Notes()
    a, b = (variable("lev two", np.stack([each[:-1], each[1:]], axis=1)) for each in (HYAI, HYBI))
    edges = variable("lev two", np.zeros((4, 2)), formula_terms="a: A b: B ps: PS")
    levels = levels_of(notes, lev=lev(values, bounds="edges"), edges=edges, A=a, B=b)
    order = slice(None, None, -1 if reversed_ else 1)
    assert_levels(levels, [100, 200, 175, 50][order], [0.05, 0.2, 0.5, 0.85][order])
    assert len(said(notes, "repairs")) == reversed_


@pytest.mark.parametrize(
    ("variables", "described"),
    [
        ({"lev": lev([85_000, 50_000], units="Pa")}, "850, 500 hPa"),
        ({"lev": lev([85, 50], units="kPa")}, "850, 500 hPa"),
        ({"strange": lev([2, 1], units="hPa")}, "2, 1 hPa"),
        ({"level": lev([850, 500])}, "850, 500 hPa"),
        ({"level": lev([0.5, 2])}, "0.5, 2 hPa"),
        ({"level": lev([140, 141])}, "140, 141 hPa"),
        ({"level": lev([139, 140])}, None),
        ({"level": lev([0.5, 1])}, None),
        ({"level": lev([850, 500], units="m")}, None),
        ({"lev": lev([850, 500])}, None),
        ({"plev": variable("", 500, units="hPa")}, None),
        ({"strange": lev([2, 1], units="hPa"), "plev": lev([850, 500])}, "850, 500 hPa"),
        ({"plev": variable("", 500, units="hPa"), "named": "plev"}, "500 hPa"),
        ({"lev": lev([-850, -500], units="hPa", long_name="approx pressure")}, "2 model levels"),
        ({"lev": lev([850, 500], units="hPa", formula_terms="a: A b: B")}, "2 model levels"),
        ({"lev": lev([850, 500], units="hPa", long_name="sigma"), "pres": lev([8, 5])}, "2 model levels"),
        (
            {
                "lev": lev([850, 500], units="hPa", long_name="sigma"),
                "pres": variable("", 200),
                "named": "pres",
            },
            "200 hPa",
        ),
        ({"pfull": lev([850, 500], units="hPa"), "bk": variable("all")}, "2 model levels"),
        ({"pfull": lev([850, 500], units="hPa")}, "850, 500 hPa"),
        (
            {"pfull": lev([850, 500], units="hPa", long_name="pressure"), "bk": variable("all")},
            "850, 500 hPa",
        ),
        (
            {"lev": lev([0, np.log(4)], formula_terms="p0: P lev: lev"), "P": variable("", 1e5)},
            "1000, 250 hPa",
        ),
        ({"lev": lev([0, 1], formula_terms="p0: absent lev: lev")}, None),
    ],
)
def test_which_coordinates_are_pressures(variables, described):
    levels = levels_of(**variables)
    assert (levels and levels.describe()) == described


def test_levels_reach_a_pressure_up_to_rounding():
    levels = Levels("lev", np.array([850.0, 500]))
    assert [levels.reach(hpa) for hpa in (499.9, 499.99, 600, 850.01, 850.1)] == [
        False,
        True,
        True,
        True,
        False,
    ]
    assert Levels("lev", np.zeros(2), np.ones(2)).reach(300)


def test_interpolation_is_linear_in_log_pressure():
    levels, values = Levels("lev", np.array([800.0, 50, 1000])), np.array([[10], [50], [0]])

    def at(hpa):
        return at_pressure(levels, hpa, values.__getitem__, "a.nc").item()

    assert_allclose([at(100), at(400), at(np.sqrt(8e5))], [40, 20, 5])
    assert [at(1000.09), at(49.996), at(800.07)] == [0, 50, 10]
    assert at(800.1) < 10
    assert "outside its levels" in refusal(at, 1001)
    assert "outside its levels" in refusal(at, 49)


def test_each_column_of_hybrid_levels_is_interpolated_by_itself():
    levels = Levels("lev", np.array([0.0, 100, 0, 20]), np.array([1, 0.3, 0, 0.1]))
    surface = np.array([1000.0, 400, 399, 700, 4000, 3800])
    values = np.random.default_rng(0).normal(size=(4, 6))
    read = []
    found = at_hybrid_pressure(levels, 400, surface, lambda level: read.append(level) or values[level])
    for column, pressure in enumerate(surface):
        pressures = [20 + 0.1 * pressure, 100 + 0.3 * pressure, pressure]
        expected = np.interp(np.log(400), np.log(pressures), values[[3, 1, 0], column], np.nan, np.nan)
        assert_allclose(found[column], expected)
    assert np.isnan(found).tolist() == [False, False, True, False, True, False]
    assert 2 not in read  # a level at zero pressure has no logarithm


@pytest.mark.parametrize(("values", "sigma"), [([0.4, 0.4001], [0.25, 0.75]), ([0.4001, 0.4], [0.75, 0.25])])
def test_two_layers_are_matched_to_their_bounds_however_close_they_are(values, sigma):
    edges = variable("lev two", formula_terms="sigma: B ps: PS")
    levels = levels_of(
        lev=lev(values, bounds="edges"), edges=edges, B=variable("lev two", [[0, 0.5], [0.5, 1]])
    )
    assert_allclose(levels.sigma, sigma)


def test_a_single_layer_has_no_order_to_reverse():
    notes, edges = Notes(), variable("lev two", [[0, 0]], formula_terms="sigma: B ps: PS")
    levels = levels_of(
        notes, lev=lev([0.5], bounds="edges"), edges=edges, B=variable("lev two", [[0.4, 0.6]])
    )
    assert (levels.sigma.tolist(), notes.as_attrs()) == ([0.5], {})


def test_coefficients_that_were_given_a_time_still_belong_to_their_levels():
    a, b = (variable("time lev", [each, each]) for each in (HYAM, HYBM))
    assert_levels(levels_of(hyam=a, hybm=b), 1000 * HYAM, HYBM)


def test_the_highest_hybrid_level_may_be_at_any_pressure_above_zero():
    levels = Levels("lev", np.array([0.25, 4]), np.zeros(2))
    assert_allclose(at_hybrid_pressure(levels, 1, np.array([1000.0]), np.array([[0.0], [8]]).__getitem__), 4)
