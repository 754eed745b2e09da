"""Reading a recipe, with its mistakes and its encodings."""

import pytest

from climstat.batch.recipe import read_recipe
from climstat.inputs.tables.csv_files import read_parameters


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("season", "seasn", ["step 'cost'", "unknown key 'seasn'", "nearest valid key is 'season'"]),
        ("gmrf-cost", "gmrfcost", ["step 'cost'", "'gmrf-cost'"]),
        ("output", "ouput", ["nearest valid key is 'output'"]),
        ("JJA", "JXA", ["step 'cost'", "not a season"]),
        ("obs/tas", "obs/ta", ["step 'cost'", "ta.nc: no such file"]),
        ('obs = "obs/tas.nc"', "", ["step 'cost'", "--obs"]),
        ("true", '"yes"', ["true or false"]),
        ('"JJA"', "JJA", ["not valid TOML", "line 9"]),
        ('season = "JJA"', 'baseline = ["a", "b"]', ["the name of one run"]),
        ("archive", "archiv", ["archiv does not exist"]),
    ],
)
def test_mistakes_in_a_recipe(project, old, new, words):
    project.edit(old, new)
    project.night().refuses("recipe.toml", *words)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_recipes_saved_on_windows(project, encoding):
    project.night()
    text = "# été\n" + project.recipe.read_text().replace("/", "\\").replace("season", "Season").replace(
        "no-plot", "no_plot"
    )
    project.recipe.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert project.due() == {}


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"obs\ua200.nc"', "obs/ua200.nc"),
        (r'"era=obs\ua200.nc"', "era=obs/ua200.nc"),
        (r'"obs\tas.nc"', "obs/tas.nc"),
        (r'"obs\\tas.nc"', "obs/tas.nc"),
        (r"'obs\ua200.nc'", "obs/ua200.nc"),
        (r'"obs\*.nc"', "obs/*.nc"),
        (r"'odd\name.nc'", "odd\\name.nc"),
        (r'"odd\\name.nc"', "odd\\name.nc"),
        (r'"obs/caf\u00e9.nc"', "obs/café.nc"),
        (r'"obs/\u00e9.nc"', "obs/é.nc"),
        (r'"a \"b\""', 'a "b"'),
    ],
)
def test_backslashes_in_a_recipe(project, written, meant):
    (project.folder / "odd\\name.nc").touch()
    project.edit('"obs/tas.nc"', written)
    assert read_recipe(project.recipe).steps[0]["obs"] == meant


def test_text_in_another_code_page_draws_a_warning(project):
    project.recipe.write_bytes(project.recipe.read_text().replace('"cost"', '"实验"').encode("gbk"))
    assert "not in UTF-8" in project.night("--dry-run").err
    (params := project.folder / "params.csv").write_bytes("run,доля\na,1\n".encode("cp1251"))
    assert "not in UTF-8" in read_parameters(params).attrs["warnings"]
