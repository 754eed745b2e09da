"""What a scorecard step puts in the ledger and the report: the index, other products, peers, and no obs."""

import pytest

from climstat import open_result
from tests.batch.conftest import POOLED, RECIPE
from tests.batch.scorecards import CARD, add, fields, number, scorecard_project
from tests.batch.test_baseline import damage, remove
from tests.support import read_csv, write

NEW_COLUMNS = ["rmse_index", "rmse_index_se", "rmse_rank", "rmse_index_change", "p_rmse_index", "p_differs"]


@pytest.fixture
def card(project):
    return scorecard_project(project)


@pytest.fixture
def unobserved(card):
    card.edit('obs = "obs/all.nc"\n', "")
    add(card, "b", 2, tas=1.0, pr=0.2)
    return card


def ranks(project):
    return {run: (row["rmse_rank"], row["rank"]) for run, row in project.ledger("card").items()}


def directly(project, *words):
    runs = sorted((project.folder / "archive").iterdir())
    seasons = "--season", "DJF", "--season", "JJA"
    output = project.folder / "direct.nc"
    assert project._cli("scorecard", *runs, *seasons, *words, "--no-plot", "-o", output).code == 0
    return open_result(output)


@pytest.mark.parametrize("var", [True, False])
def test_the_ledger_has_the_numbers_of_the_command(card, var):
    card.append('weight = ["pr=2"]\n')
    if not var:
        card.edit('var = ["tas", "pr"]', "")
    assert card.night().code == 0
    direct = directly(card, "--obs", card.folder / "obs/all.nc", "--baseline", "a", "--weight", "pr=2")
    for run, row in card.ledger("card").items():
        for column in NEW_COLUMNS:
            expected = pytest.approx(direct[column].sel(run=run).item(), rel=1e-9, nan_ok=True)
            assert float(row[column] or "nan") == expected
    news, _, ranking = card.report().partition("How all runs rank")
    assert "c is worse than the baseline a Its RMSE index is" in news
    assert "Its overall score is" in news
    assert "Step card, by RMSE index" in ranking
    assert "Its weights are tas 1, pr 2." in ranking


def test_the_new_columns_follow_those_of_every_other_step(card):
    pooled = CARD.partition("\n")[2].replace('"card"', '"all"') + "pool = true\n"
    card.append(pooled + RECIPE.partition("\n\n")[2] + POOLED + 'var = "tas"\n')
    assert card.night().code == 0
    columns = list(read_csv(card.scores / "ledger.csv")[0])
    assert columns[-8:] == [*NEW_COLUMNS, "best_run_by_rmse", "lowest_rmse_index"]
    assert {"rmse_tas", "overall_change", "best_run", "pairs"} <= set(columns[:-8])
    joint = card.ledger("all")["_pooled"]
    assert joint["best_run_by_rmse"] == "b"
    assert number(joint, "lowest_rmse_index") == pytest.approx(number(card.ledger("card")["b"], "rmse_index"))


def test_runs_without_scores_are_ranked_by_the_index_if_they_are_alike(card):
    write(fields(0, 2), card.folder / "obs/all.nc")
    card.edit('var = ["tas", "pr"]', "")
    write(fields(4).drop_vars("pr"), card.folder / "archive/dry.nc")
    holed = fields(5)
    holed["pr"][:, 2] = float("nan")
    write(holed, card.folder / "archive/holed.nc")
    assert card.night().code == 0
    ledger = card.ledger("card")
    assert [row["rmse_rank"] for row in ledger.values()] == ["2", "1", "3", "", ""]
    assert [row["comparable"] for row in ledger.values()] == ["true"] * 3 + ["false"] * 2
    assert not any(row["rank"] for row in ledger.values())
    assert "it was scored on tas in" in ledger["dry"]["note"]
    assert "lacks 8 of the observed cells" in ledger["holed"]["note"]
    card.append('metric = "score"\n')
    card.night()
    assert "It leads because there are no scores" in card.report()


def test_the_metric_changes_what_leads_and_no_rank(card):
    card.night()
    before = ranks(card)
    card.purge("c")
    card.append('metric = "score"\n')
    card.night()
    assert ranks(card) == before
    assert "Step card, by overall score" in card.report()
    assert "Score against the baseline a" in card.report("c")
    assert "Its RMSE index is" in card.report("c")


def test_an_observational_error_costs_a_departed_run_only_its_rank_by_score(card):
    card.night()
    card.purge("b")
    card.append('obs-error = "tas=1"\n')
    card.night()
    assert ranks(card)["b"] == ("1", "")
    assert card.ledger("card")["b"]["comparable"] == "false"
    assert "Not ranked" not in card.report()
    card.append('metric = "score"\n')
    card.night()
    assert "(obs-error): b" in card.report().partition("Not ranked")[2]


@pytest.mark.parametrize("var", [True, False])
def test_a_further_product_redoes_the_runs_and_costs_no_rank(card, var):
    if not var:
        card.edit('var = ["tas", "pr"]', "")
    card.night()
    before = ranks(card)
    card.purge("c")
    write(fields(8, 8, tas=0.1).drop_vars("pr"), card.folder / "obs/other.nc")
    card.edit('"obs/all.nc"', '["obs/all.nc", "obs/other.nc"]')
    assert card.night().code == 0
    assert "the RMSE fell in 2 comparisons. All of them hold against every product" in card.report("b")
    assert "card.references.csv" in card.report("b")

    add(card, "d", 2, tas=0.1)
    card.night()
    card.purge("d")
    write(fields(8, 8, tas=1.0).drop_vars("pr"), card.folder / "obs/other.nc")
    assert card.due() == {(run, "card"): "the step's inputs changed" for run in "ab"}
    card.night()
    assert "In tas (DJF JJA), whether it is an improvement depends on the product" in card.report("b")
    assert "* The change has the other sign against another product" in card.report()
    assert "every product" not in card.report("d")
    assert all(all(own) for own in ranks(card).values())
    assert ranks(card)["b"] == before["b"]

    write(fields(9, 8), card.folder / "obs/all.nc")
    card.night()
    assert ranks(card)["c"] == ("", "")


def test_peers_give_a_percentile_and_cost_no_rank(card):
    def make_peers():
        directly(card, "--obs", card.folder / "obs/all.nc", "--cmec", card.folder / "peers.json")

    card.night()
    before = ranks(card)
    card.append('peers = "peers.json"\n')
    card.night("-q").refuses("card is put off", "peers.json", code=1)
    make_peers()
    assert card.night().code == 0
    percentiles = open_result(card.scores / "c/card.nc")["peer_percentile"].sel(run="c", field="pr")
    assert f"{percentiles.mean():.0f}% for pr" in card.report("c")
    assert "% of peers lower" in card.report()

    card.purge("c")
    make_peers()
    assert card.due() == {(run, "card"): "the step's inputs changed" for run in "ab"}
    card.night()
    assert ranks(card) == before
    assert "share of the peers" in card.report("b")
    assert "share of the peers" not in card.report("c")


def test_a_step_with_nothing_to_compare_with_is_refused(unobserved):
    unobserved.edit('baseline = "a"', "")
    unobserved.night().refuses("step 'card'", "nothing to compare the runs with", 'baseline = "RUN"', code=1)
    assert not unobserved.scores.exists()


def test_without_observations_the_report_says_what_changed(unobserved):
    unobserved.append(CARD.partition("\n")[2].replace('"card"', '"all"').replace("obs =", "pool = true #"))
    assert unobserved.night().code == 0
    ledger = unobserved.ledger("card")
    direct = directly(unobserved, "--baseline", "a")
    for run in "bc":
        assert number(ledger[run], "p_differs") == pytest.approx(direct["p_differs"].sel(run=run).item())
    assert (ledger["a"]["status"], ledger["a"]["p_differs"], ledger["c"]["comparable"]) == ("ok", "", "")
    assert not {"rank", "rmse_rank"} & set(ledger["a"])
    assert unobserved.ledger("all")["_pooled"]["runs_differing"] == "1"
    news = unobserved.report().partition("Which runs differ")[0]
    assert "c has another climate than the baseline a Internal variability would not" in news
    assert "b cannot be told from the baseline a" in news
    change = direct["mean_change"].sel(run="c", field="pr", season="JJA").item()
    assert f"+{change:.2g}" in news
    assert f"{change:.3g}" in unobserved.report("c")


@pytest.mark.parametrize(("spoil", "words"), [(remove, "has left the archive"), (damage, "failed")])
def test_without_observations_new_runs_wait_for_the_baseline(unobserved, spoil, words):
    unobserved.night()
    before = unobserved.ledger("card")["c"]
    spoil(unobserved)
    add(unobserved, "new", 5)
    assert f"the baseline 'a' {words}. The step has no observations" in unobserved.night("-q").err
    ledger = unobserved.ledger("card")
    assert (ledger["new"]["status"], ledger["c"]) == ("waiting", before)
    assert ledger["new"]["note"] == f"it needs the baseline 'a', which {words}"

    unobserved.purge("c")
    add(unobserved, "a", 6)
    assert unobserved.night().code == 0
    ledger = unobserved.ledger("card")
    assert [run for run, row in ledger.items() if row["p_differs"]] == ["b", "new"]
    assert "Compared only with an earlier baseline: c" in unobserved.report()
    assert "another climate" not in unobserved.report("c")


def test_a_run_of_other_observations_does_not_decide_which_cells_are_usual(card):
    write(fields(0, 2), card.folder / "obs/all.nc")
    card.night()
    card.purge("c")
    write(fields(9, 2), card.folder / "obs/all.nc")
    for seed, name in enumerate("ab", start=1):
        holed = fields(seed)
        holed["pr"][:, 2] = float("nan")
        write(holed, card.folder / f"archive/{name}/2000.nc")
    card.night()
    found = [(bool(row["rmse_rank"]), row["comparable"]) for row in card.ledger("card").values()]
    assert found == [(True, "true"), (True, "true"), (False, "false")]
