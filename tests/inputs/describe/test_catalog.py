"""Choosing the requested fields among the variables of one dataset, or of several."""

import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common.notes import Notes
from climstat.inputs.describe import catalog
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.variable import Variable
from climstat.parallel.tasks import SERIAL
from tests.inputs.files import FOUR_SUMMERS, FOUR_YEARS, RAIN, fluxes
from tests.inputs.synthetic import (
    dataset,
    dated,
    in_files,
    in_memory,
    merged,
    months,
    on_grid,
    refusal,
    said,
    variable,
)
from tests.support import literal_means, monthly, with_values, write


def test_a_part_of_precipitation_never_stands_in_for_the_total(cli, tmp_path):
    obs = write(monthly(4, name="pr", units="mm/day", mean=4), tmp_path / "o.nc")
    run = write(monthly(4, name="PRECC", units="mm/day", mean=4), tmp_path / "r.nc")
    cli("gmrf-cost", run, "--obs", obs).refuses("only a part")


def test_parts_of_precipitation(tmp_path):
    for name, share in (("PRECC", 0.25), ("PRECL", 0.75)):
        write(
            with_values(RAIN, RAIN.pr * share / 86400e3, "pr", units="m/s").rename(pr=name),
            tmp_path / f"{name}.nc",
        )
    assert_allclose(prepare(tmp_path, var="pr")["pr"], literal_means(RAIN, range(12), range(3), "pr"))
    with pytest.raises(ClimstatError, match="PRECC is only a part"):
        prepare(tmp_path / "PRECC.nc", var="pr")


def test_a_record_that_changes_its_name(tmp_path):
    write(FOUR_YEARS.isel(time=slice(18)).rename(tas="t2m"), tmp_path / "a.nc")
    write(FOUR_YEARS.isel(time=slice(18, None)).rename(tas="TREFHT"), tmp_path / "b.nc")
    assert_allclose(prepare(tmp_path, var="tas", season="JJA")["tas"], FOUR_SUMMERS)


@pytest.mark.parametrize(
    ("name", "var", "cause"), [("u100", "ua@100", "height"), ("U850", "ua=U850@50", "at 850 hPa")]
)
def test_a_number_in_a_name_is_not_any_pressure(name, var, cause, tmp_path):
    with pytest.raises(ClimstatError, match=cause):
        prepare(write(FOUR_YEARS.rename(tas=name), tmp_path / "a.nc"), var=var)


@pytest.mark.parametrize("name", ["tas", "warmth"])
@pytest.mark.parametrize("words", [[], ["--var", "pr"]])
def test_temperature_is_never_offered_as_rain(name, words, cli, tmp_path):
    obs = write(monthly(4, name="pr", units="mm/day", mean=4), tmp_path / "obs/a.nc")
    done = cli("gmrf-cost", write(monthly(4, name=name), tmp_path / "run.nc"), "--obs", obs, *words)
    done.refuses("no variable pr", f"found: {name}")
    assert f"pr={name}" not in done.err
    assert "--assume-units" not in done.err


def test_a_variable_really_so_named_beats_a_sum(tmp_path):
    data = fluxes(names=["A", "B", "A-B"])
    found = prepare(write(data, tmp_path / "a.nc"), var="x=A-B")["x"]
    assert_allclose(found, literal_means(data, range(12), range(3), "A-B"))


def holding(names, label="data", **standard_names):
    fields = [on_grid(name=name, standard_name=standard_names.get(name, "")) for name in names.split()]
    return in_memory(merged(dataset(), *fields), label)


def terms_for(source, var):
    (match,) = catalog.find(source, [Variable.parse(var)])
    return match and " ".join(
        f"{term.sign:+}*{header.path}" for term in match.terms for header in term.headers
    )


@pytest.mark.parametrize(
    ("source", "var", "terms"),
    [
        (holding("tas t2m a b"), "tas=a-b", "+1*tas"),
        (holding("t2m a b"), "tas=a-b", "+1*a -1*b"),
        (holding("ta a b"), "t=a-b", "+1*a -1*b"),
        (holding("t2m a"), "tas=a-b", "+1*t2m"),
        (holding("a"), "tas=a-b", None),
        (holding("x b", x="air_temperature"), "d=tas-b", "+1*x -1*b"),
        (holding("x", x="air_temperature"), "tas", "+1*x"),
        (holding("x t2m", x="air_temperature"), "tas", "+1*t2m"),
        (holding("PRECC PRECL"), "pr", "+1*PRECC +1*PRECL"),
        (holding("PRECC PRECL e"), "d=e-pr", "+1*e -1*PRECC -1*PRECL"),
        (holding("PRECC"), "pr=a+b", None),
    ],
)
def test_names_outrank_sums_and_those_aliases_and_standard_names(source, var, terms):
    assert terms_for(source, var) == terms


def test_a_field_on_levels_is_no_surface_field_by_its_standard_name():
    levels = variable("plev", [500], units="hPa")
    aloft = on_grid([1], "x", dims="plev", standard_name="air_temperature").assign(plev=levels)
    assert (terms_for(in_memory(aloft), "tas"), terms_for(in_memory(aloft), "ta")) == (None, "+1*x")
    assert terms_for(in_memory(aloft.rename(x="t2m")), "tas") == "+1*t2m"


def test_two_equal_candidates_are_refused():
    source = holding("a b", a="air_temperature", b="air_temperature")
    assert refusal(terms_for, source, "ta@500").endswith("any of a, b. Choose one, as in --var ta=a@500.")


def test_a_path_that_spells_out_its_group_wins(tmp_path):
    tree = {
        "/": months([1]),
        "/a": months([1], 1)[["tas"]].rename(time="t"),
        "/b": months([1], 2)[["tas"]].rename(time="t"),
    }
    xr.DataTree.from_dict(tree).to_netcdf(tmp_path / "a.nc")
    source = parse_source(str(tmp_path))
    assert (terms_for(source, "tas"), terms_for(source, "tas=b/tas")) == ("+1*tas", "+1*b/tas")
    assert catalog.implied_variables([in_memory(on_grid())], []) == [Variable.parse("tas")]


@pytest.mark.parametrize(
    ("first", "other", "continues"),
    [
        (months([1, 1]), months([1, 1], 2, name="t2m"), True),
        (months([1, 1]), months([1, 1], 1, name="t2m"), False),
        (months([1, 1]), months([1, 1], 2, name="t2m", lat=(0, 20)), False),
        (
            months([1, 1]),
            months([1], 2, name="t2m", coordinates="plev").assign(plev=variable("", 5, units="hPa")),
            False,
        ),
        (months([1, 1]), on_grid(name="t2m"), False),
        (months([1, 1]), dated([1, 1], [59, 90], name="t2m"), True),
        (on_grid(), months([1, 1], name="t2m"), False),
    ],
)
def test_another_name_continues_a_record_only_in_other_months(first, other, continues, tmp_path):
    assert terms_for(in_files(tmp_path, first, other), "tas") == "+1*tas" + " +1*t2m" * continues


def test_a_part_of_precipitation_does_not_continue_the_total(tmp_path):
    assert (
        terms_for(in_files(tmp_path, months([1], name="pr"), months([1], 1, name="PRECC")), "pr") == "+1*pr"
    )


@pytest.mark.parametrize(
    ("name", "unit", "wanted", "taken"),
    [
        ("x", "K", "tas", True),
        ("x", "m", "tas", True),
        ("sst", "K", "tas", True),
        ("psl", "K", "tas", False),
        ("x", "K", "psl", False),
        ("x", "Pa", "psl", True),
        ("ps", "Pa", "psl", False),
        ("slp", "K", "psl", True),
        ("psl", "K", "y", True),
        ("PRECC", "mm/day", "y", False),
    ],
)
def test_a_sole_field_stands_in_unless_it_is_plainly_something_else(name, unit, wanted, taken):
    notes = Notes()
    match = catalog.find_sole(in_memory(on_grid(name=name, units=unit)), Variable.parse(wanted), notes)
    assert bool(match) is taken
    assert said(notes, "notes") == [f"its only field, {name}, was taken for {wanted}"] * taken
    assert catalog.find_sole(holding("a b"), Variable.parse(wanted), notes) is None


def test_a_missing_term_is_named_if_no_dataset_has_it():
    sources = [holding("a"), holding("b")]
    assert "nor its term c (found: a, b)" in catalog.not_found(sources, Variable.parse("x=a-c")).cause
    assert "no variable x or a-b (found: a, b)" in catalog.not_found(sources, Variable.parse("x=a-b")).cause


def test_without_var_the_sole_fields_are_meant():
    def implied(sources, others):
        return [
            each.name for each in catalog.implied_variables([*map(holding, sources)], [*map(holding, others)])
        ]

    assert implied(["a", "b", "a"], ["c"]) == ["a", "b"]
    assert implied(["a", "b c"], ["d e", "c", "b"]) == ["c"]
    assert "several fields (b, c)" in refusal(implied, ["a", "b c"], ["d e"])
    assert "no field with latitudes" in refusal(implied, [""], [])


def test_each_field_comes_from_the_first_dataset_that_has_it_by_name():
    sources = [holding("t2m A"), holding("tas a b"), holding("tas")]
    notes = [Notes() for _ in sources]
    choices = catalog.choose_sources(sources, [*map(Variable.parse, ("tas", "a", "b"))], notes, SERIAL)
    assert [choice.position for choice in choices] == [1, 0, 1]
    assert [said(each, "notes") for each in notes] == [
        ["a comes from here, though 2 datasets have it"],
        ["tas comes from here, though 3 datasets have it"],
        [],
    ]
    assert [len(said(each, "warnings")) for each in notes] == [0, 0, 1]


def test_a_name_in_two_groups_may_still_be_continued_by_an_alias(tmp_path):
    in_files(tmp_path, months([1]), months([1], 1, name="t2m"))
    months([1], 2).to_netcdf(tmp_path / "2.nc", group="a")
    assert terms_for(parse_source(str(tmp_path)), "tas") == "+1*tas +1*t2m"
