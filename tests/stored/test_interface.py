"""Programs written against a release keep working. Each interface.json was made from one release."""

import inspect
import json
import shlex
from pathlib import Path

import pytest
import xarray as xr

import climstat
from climstat.cli.registry import load_command
from climstat.outputs.table import render
from tests.support import monthly, read_csv, write

HERE = Path(__file__).parent
RELEASED = {
    release: json.loads((HERE / path).read_text())
    for release, path in (("1.0.0", "interface.json"), ("1.1.0", "release-1.1.0/interface.json"))
}
#: The commands of these read the files of a recipe, and `test_release_1_1` runs them again.
_OF_A_RECIPE = [f"release-1.1.0/results/{name}.nc" for name in ("card", "cost", "tune")]
RESULTS = sorted(str(path.relative_to(HERE)) for path in HERE.glob("*/results/*.nc"))


def each_released(kind):
    return pytest.mark.parametrize(
        ("release", "name"), [(release, name) for release in RELEASED for name in RELEASED[release][kind]]
    )


@each_released("commands")
def test_options(release, name):
    options = {flag: param for param in load_command(name).params for flag in param.opts}
    known = set()
    for flags, released in RELEASED[release]["commands"][name].items():
        (option,) = {options[flag] for flag in flags.split()}
        known.add(option)
        assert (option.is_flag, option.multiple) == ("flag" in released, "multiple" in released)
        assert option.required <= ("required" in released)
        assert option.default == released.get("default", option.default)
        assert set(released.get("choices", ())) <= set(getattr(option.type, "choices", ()))
    assert not [
        flag for flag, new in options.items() if flag.startswith("-") and new.required and new not in known
    ]


@each_released("functions")
def test_signatures(release, name):
    parameters = dict(inspect.signature(getattr(climstat, name)).parameters)
    order = list(parameters)
    for position, (argument, kind, default) in enumerate(RELEASED[release]["functions"][name]):
        parameter = parameters.pop(argument)
        if kind not in ("KEYWORD_ONLY", "VAR_KEYWORD"):
            assert (parameter.kind.name, order.index(argument)) == (kind, position)
        if default != "required":
            assert parameter.default is not parameter.empty
            assert default in ("object", repr(parameter.default))
    assert all(new.default is not new.empty or new.kind == new.VAR_KEYWORD for new in parameters.values())


@pytest.mark.parametrize("name", RESULTS)
def test_each_kind_of_result_opens_whole(name):
    path = HERE / name
    result = climstat.open_result(path)
    assert set(xr.load_dataset(path).variables) <= set(result.variables)
    assert render(result, "csv") == path.with_suffix(".csv").read_text()
    assert render(result, "table")
    assert ("" in dict(climstat.draw(result))) == (path.stem != "inspect")


@pytest.mark.parametrize("stored", [name for name in RESULTS if name not in _OF_A_RECIPE])
def test_the_same_command_gives_the_same_names_and_columns(stored, cli, tmp_path, monkeypatch):
    released = climstat.open_result(path := HERE / stored)
    name = path.stem
    monkeypatch.chdir(tmp_path)
    for seed, label in enumerate(["obs", "a", "b"]):
        write(monthly(8, seed=seed), tmp_path / f"{label}.nc")
    assert cli(*shlex.split(released.attrs["command"])[1:]).code in (0, 3)
    today = climstat.open_result(f"results/{name}.nc")
    for key, variable in released.variables.items():
        assert today[key].dims == variable.dims
    assert set(released.attrs) <= set(today.attrs)
    old, new = (list(read_csv(folder / f"results/{name}.csv")[0]) for folder in (path.parents[1], tmp_path))
    assert new[: len(old)] == old
