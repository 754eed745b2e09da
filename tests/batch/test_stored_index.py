"""Runs that have left the archive get the RMSE index that scoring them afresh would give."""

import json
import shutil
import subprocess
import sys

import netCDF4
import numpy as np
import pytest

from climstat import open_result, save
from climstat.batch.records import ATTRIBUTE
from tests.batch.scorecards import CARD, add, fields, number, scorecard_project
from tests.stored.archive import write_inputs
from tests.support import ROOT, read_csv, write

NEW_FIGURES = ("rmse_index", "rmse_index_se", "rmse_index_change", "p_rmse_index", "p_differs")
NEW_CASES = ("index_verdict", "weights", "differing", "index_from_stored")


def as_before_the_index(project):
    """Take from each result all that releases without the index did not store."""
    for path in project.scores.glob("*/card.nc"):
        result = open_result(path)
        record = json.loads(result.attrs[ATTRIBUTE])
        cases = record["cases"]
        record["headline"] = {k: v for k, v in record["headline"].items() if k not in NEW_FIGURES}
        record["cases"] = {k: v for k, v in cases.items() if k not in NEW_CASES} | {
            "numbers": {k: v for k, v in cases["numbers"].items() if not k.startswith("rmse_")},
            "baseline": cases["baseline"] if record["headline"].get("p_baseline") is not None else "",
        }
        del record["fingerprint"]["definitions"]["changes"]
        record["fingerprint"]["values"].pop("references", None)
        older = result.drop_vars([*NEW_FIGURES, "observed_sd", "field_weight"], errors="ignore")
        save(older.assign_attrs({ATTRIBUTE: json.dumps(record), "table_columns": "run field rmse"}), path)


def afresh(project, tmp_path):
    """The ledger of a new folder that has the runs a, b and c."""
    copy = shutil.copytree(project.folder, tmp_path / "fresh", ignore=shutil.ignore_patterns("scores"))
    write(fields(3, tas=0.2, pr=1.5), copy / "archive/c/2000.nc")
    assert project._cli("evaluate", copy / "recipe.toml").code == 0
    return {row["run"]: row for row in read_csv(copy / "scores/ledger.csv")}


def assert_as_afresh(project, tmp_path):
    fresh = afresh(project, tmp_path)
    for run, row in project.ledger("card").items():
        assert (row["rmse_rank"], row["rank"]) == (fresh[run]["rmse_rank"], fresh[run]["rank"])
        assert row["rmse_rank"] and row["comparable"] == "true"
        for column in ("rmse_index", "rmse_index_change"):
            assert row[column] == fresh[run][column] != ""


@pytest.fixture
def card(project):
    return scorecard_project(project)


@pytest.mark.parametrize("observed", ["yearly", "too short for a score"])
def test_an_older_result_gets_its_index_and_no_test(card, observed, tmp_path):
    card.edit('season = ["DJF", "JJA"]', 'region = ["tropics", "nh"]')  # and ANN, which does not count
    if observed != "yearly":
        write(fields(0, 2), card.folder / "obs/all.nc")
    card.night()
    as_before_the_index(card)
    card.purge("c")
    stored = card.files()["c/card.nc"]
    assert set(card.due().values()) == {"a result was added or corrected"}
    assert card.night().code == 0
    assert_as_afresh(card, tmp_path)
    gone = card.ledger("card")["c"]
    assert [gone[name] for name in ("rmse_index_se", "p_rmse_index", "p_differs")] == ["", "", ""]
    assert bool(gone["p_baseline"]) == bool(gone["rank"]) == (observed == "yearly")
    assert (card.files()["c/card.nc"], card.due()) == (stored, {})
    assert "worked out later, from the run's stored RMSEs" in card.report("c")
    assert "RMSE against the baseline a" in card.report("c")


@pytest.mark.parametrize("older", [True, False])
def test_other_weights_give_a_departed_run_another_index(card, older, tmp_path):
    card.night()
    before = card.ledger("card")
    if older:
        as_before_the_index(card)
    card.purge("c")
    card.night()
    card.append("weight = { pr = 0.1 }\n")
    assert card.night().code == 0
    assert_as_afresh(card, tmp_path)
    after = card.ledger("card")
    assert [row["rmse_rank"] for row in (before["c"], after["c"])] == ["3", "2"]
    assert (after["c"]["p_rmse_index"], after["c"]["p_baseline"]) == ("", before["c"]["p_baseline"])
    assert "c is worse" not in card.report()

    card.edit("weight = { pr = 0.1 }", "")
    card.night()
    back = card.ledger("card")["c"]
    assert number(back, "rmse_index") == pytest.approx(number(before["c"], "rmse_index"), rel=1e-12)
    assert back["p_rmse_index"] == ("" if older else before["c"]["p_rmse_index"])


def test_an_older_result_of_other_observations_has_no_index_until_they_are_put_back(card, tmp_path):
    write(fields(0, 2), card.folder / "obs/all.nc")
    card.night()
    as_before_the_index(card)
    card.purge("c")
    write(fields(9, 2), card.folder / "obs/all.nc")
    card.night()
    gone = card.ledger("card")["c"]
    assert (gone["rmse_index"], gone["rmse_rank"], gone["comparable"]) == ("", "", "false")
    assert "the values that the step reads changed (obs)" in gone["note"]
    write(fields(0, 2), card.folder / "obs/all.nc")
    card.night()
    assert_as_afresh(card, tmp_path)


def test_an_older_result_of_a_step_without_var_gets_its_index(project):
    project.recipe.write_text(CARD.replace('var = ["tas", "pr"]', ""))
    write(fields(0, 8), project.folder / "obs/all.nc")
    project.night()
    before = project.ledger("card")
    as_before_the_index(project)
    project.purge("a")
    project.purge("b")
    assert project.night().code == 0
    for run, row in project.ledger("card").items():
        assert number(row, "rmse_index") == pytest.approx(number(before[run], "rmse_index"), rel=1e-12)
        assert row["rmse_rank"] == before[run]["rmse_rank"]


def test_a_run_that_lacks_a_comparison_gets_no_index_by_other_weights(card):
    card.append('region = ["nh", "sh"]\n')
    half = fields(4)
    half["pr"][:, :3] = np.nan
    write(half, card.folder / "archive/half/2000.nc")
    card.night()
    card.purge("half")
    card.append("weight = { tas = 2 }\n")
    card.night()
    assert [card.ledger("card")["half"][name] for name in ("rmse_index", "rmse_rank")] == ["", ""]


def test_an_idle_evaluation_opens_no_result_and_the_indices_can_be_rebuilt(card):
    card.night()
    as_before_the_index(card)
    card.purge("c")
    card.night()
    ledger, files = card.ledger("card"), card.files()
    script = (
        "import sys; from climstat.cli.main import run; code = run(['evaluate', '-q', sys.argv[1]]);"
        "print(code, *{'numpy', 'netCDF4', 'xarray'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script, card.recipe], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr, card.files()) == (["0"], "", files)
    (card.scores / ".indices.json").write_text("damaged")
    assert card.night().code == 0
    assert card.ledger("card") == ledger


def test_a_result_whose_rmses_are_lost_says_so_and_keeps_its_score(card):
    card.night()
    card.purge("c")
    with netCDF4.Dataset(card.scores / "c/card.nc", "a") as result:
        result["observed_sd"][:] = np.nan
    card.append("weight = { pr = 2 }\n")
    assert card.night().code == 0
    gone = card.ledger("card")["c"]
    assert (gone["rmse_rank"], bool(gone["rank"])) == ("", True)
    assert "its stored RMSEs give no RMSE index" in gone["note"]
    assert "stored RMSEs give no RMSE index" in card.report().partition("Not ranked")[2]


def test_the_change_from_a_new_baseline_is_known_but_not_tested(card, tmp_path):
    card.night()
    card.purge("c")
    add(card, "a", 7, tas=0.5)
    card.night()
    assert_as_afresh(card, tmp_path)
    gone = card.ledger("card")["c"]
    assert [gone[name] for name in ("p_rmse_index", "p_differs", "p_baseline", "overall_change")] == [""] * 4
    assert "tested only against an earlier baseline" in gone["note"]


def test_release_1_1_gets_the_index_of_a_fresh_folder(cli, tmp_path):
    copy = shutil.copytree(ROOT / "tests/stored/release-1.1.0", tmp_path / "old")
    write_inputs(copy)
    fresh = shutil.copytree(copy, tmp_path / "fresh", ignore=shutil.ignore_patterns("scores"))
    for path in (copy / "archive").iterdir():
        path.unlink()
    ledgers = []
    for folder in (copy, fresh):
        assert cli("evaluate", folder / "recipe.toml").code == 0
        ledgers.append({row["run"]: row for row in read_csv(folder / "scores/ledger.csv")})
    old, new = ledgers
    for run in ("a", "b", "holed"):
        for column in ("rmse_index", "rmse_index_change"):
            assert number(old[run], column) == pytest.approx(number(new[run], column), rel=1e-9)
    # That release took the observed trend for a bias of the run that has only two years.
    assert old["short"]["rmse_index"] == ""
    assert [row["rmse_rank"] for row in old.values()] == ["1", "2", "", ""]
