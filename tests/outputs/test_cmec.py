"""The scorecard as a CMEC metrics bundle."""

import json

import pytest

from climstat import ClimstatError, gmrf_cost, open_result, prepare, save_cmec, scorecard
from tests.support import monthly, write


@pytest.fixture
def words(tmp_path):
    first, second, obs = (write(monthly(5, seed=seed), tmp_path / f"{seed}.nc") for seed in range(3))
    return [
        "scorecard",
        f"a={first}",
        f"b={second}",
        "--obs",
        obs,
        "--region",
        "nh",
        "--region",
        "dot=0:0,0:0",
    ]


def strictly(path):
    return json.loads(path.read_text(), parse_constant=lambda name: pytest.fail(f"JSON has no {name}"))


def leaves(tree, dimensions, order):
    """Each number by its path, if every level holds just what its dimension declares."""
    declared = set(dimensions[order[0]])
    if len(order) == 1:
        assert set(tree) <= declared
        assert all(type(value) in (int, float) for value in tree.values())
        return {(key,): value for key, value in tree.items()}
    assert set(tree) == declared
    return {
        (key, *path): value
        for key in tree
        for path, value in leaves(tree[key], dimensions, order[1:]).items()
    }


def test_the_bundle_keeps_the_rules_and_holds_the_table(words, cli, tmp_path):
    target = tmp_path / "new/metrics.json"
    output = ["--cmec", target, "-o", tmp_path / "card.nc", "--no-plot", "--format", "csv"]
    rows = cli(*words, "--baseline", "a", *output).rows
    bundle = strictly(target)

    dimensions = dict(bundle["DIMENSIONS"])
    order = dimensions.pop("json_structure")
    assert sorted(order) == sorted(dimensions)
    assert set(bundle["SCHEMA"]) == {"name", "version", "package"}
    assert all(isinstance(bundle[key], dict) for key in ("PROVENANCE", "NOTES"))
    expected = {
        (row["run"], row["field"], row["season"], row["region"], name): float(row[name])
        for row in rows
        for name in dimensions["statistic"]
        if row[name]
    }
    assert leaves(bundle["RESULTS"], dimensions, order) == expected
    assert ("b", "tas", "JJA", "nh", "sd_ratio") in expected
    assert ("b", "tas", "JJA", "dot", "sd_ratio") not in expected
    assert dimensions["model"]["b"]["overall_score"] == float(rows[-1]["overall_score"])
    assert dimensions["variable"]["tas"]["units"] == "K"
    assert bundle["PROVENANCE"]["command"].startswith("climstat scorecard")

    save_cmec(open_result(tmp_path / "card.nc"), tmp_path / "again.json")
    assert strictly(tmp_path / "again.json") == bundle


@pytest.mark.parametrize(
    ("name", "cause"), [("2.nc", "not a name for a JSON"), ("2.nc/a.json", "cannot write")]
)
def test_the_path_is_checked_before_the_work(words, cli, tmp_path, name, cause):
    cli(*words, "--var", "absent", "--cmec", tmp_path / name).refuses(cause)


def test_python_writes_it_for_scorecards_alone(tmp_path):
    run, obs = (prepare(monthly(5, seed=seed)) for seed in range(2))
    scorecard({"a": run}, obs, cmec=tmp_path / "a.json")
    assert list(strictly(tmp_path / "a.json")["RESULTS"]) == ["a"]
    with pytest.raises(ClimstatError, match="keeps the name 'attributes'"):
        scorecard({"attributes": run}, obs, cmec=tmp_path / "b.json")
    with pytest.raises(ClimstatError, match="only a scorecard"):
        save_cmec(gmrf_cost(run, obs), tmp_path / "b.json")
    assert not (tmp_path / "b.json").exists()


def test_a_recipe_refuses_one_path_for_all_runs(words, cli, tmp_path):
    recipe = tmp_path / "recipe.toml"
    recipe.write_text('runs = "[01].nc"\n[[step]]\ncommand = "scorecard"\nobs = "2.nc"\ncmec = "a.json"\n')
    cli("evaluate", recipe).refuses("recipe.toml", "each run's result would overwrite")
