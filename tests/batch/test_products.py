"""Recipes whose observations have several fields or products."""

import pytest

from tests.inputs.synthetic import merged
from tests.support import monthly, write


@pytest.fixture
def scored(project):
    project.edit('"gmrf-cost"', '"scorecard"')
    project.edit('"obs/tas.nc"', '"obs"')
    return project


def test_a_changed_alternative_redoes_the_runs_and_leaves_scores_comparable(scored):
    (scored.folder / "obs/tas.nc").unlink()
    for seed, name in enumerate(("first", "second")):
        write(monthly(8, seed=10 * seed), scored.folder / "obs" / name / "tas.nc")
    scored.night()
    ranks = scored.ranks()
    assert sorted(ranks.values()) == ["1", "2"]
    scored.purge("b")
    assert not scored.due()

    write(monthly(8, seed=20), scored.folder / "obs/second/tas.nc")
    assert scored.due() == {("a", "cost"): "the step's inputs changed"}
    scored.night()
    assert scored.ranks() == ranks

    write(monthly(8, seed=30), scored.folder / "obs/first/tas.nc")
    scored.night()
    assert scored.ranks() == {"a": "1", "b": ""}


def test_a_pooled_scorecard_takes_every_shared_field(scored):
    scored.edit('var = ["tas"]', "pool = true")
    write(monthly(8, name="ts", seed=3), scored.folder / "obs/ts.nc")
    for seed, name in enumerate("ab", start=4):
        both = merged(monthly(4, seed=seed), monthly(4, name="ts", seed=2 * seed))
        write(both, scored.folder / "archive" / name / "2000.nc")
    scored.night()
    (row,) = scored.ledger().values()
    assert row["status"] == "ok" and row["best_run"] in ("a", "b")
