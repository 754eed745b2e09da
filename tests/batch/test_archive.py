"""What becomes of an archive over the months: it is closed, linked, copied, untarred and purged."""

import os
import shutil

import pytest

from tests.batch.conftest import POOLED, Project
from tests.support import monthly, unprivileged, write


def night(project):
    return unprivileged("evaluate", project.recipe, "-q")


def statuses(project, step="cost"):
    return {run: row["status"] for run, row in project.ledger(step).items()}


def drop_fractions(folder):
    for path in folder.rglob("*"):
        os.utime(path, (int(path.stat().st_mtime),) * 2)


def test_unreadable_runs_cost_only_themselves_and_are_scored_once_mended(project):
    project.append(POOLED)
    closed = [project.add("folder", 3).parent, project.add("file", 4), project.add("deep/below", 5).parent]
    for path in closed:
        path.chmod(0)
    night(project).refuses("folder, cost", "file, cost", "deep, cost", "Permission denied")
    assert statuses(project) == {"a": "ok", "b": "ok"} | dict.fromkeys(["deep", "file", "folder"], "failed")
    assert project.ledger("alike")["_pooled"]["pairs"] == "1"
    assert night(project).err == ""
    for path in closed:
        path.chmod(0o755)
    assert night(project).code == 0
    assert set(statuses(project).values()) == {"ok"}
    assert statuses(project, "alike") == {"_pooled": "ok"}
    assert project.ledger("alike")["_pooled"]["pairs"] == "10"


def test_an_unreadable_folder_on_the_way_to_a_run(project):
    project.edit("archive/*", "archive/*/2000.nc")
    (project.folder / "archive/b").chmod(0)
    night(project).refuses("b, cost", "cannot be read")
    assert statuses(project) == {"a": "ok", "b": "failed"}


@pytest.mark.parametrize("mode", [0o000, 0o300, 0o600])
def test_an_archive_that_cannot_be_listed_is_an_error_every_night(project, mode):
    project.append(POOLED)
    project.night()
    ranks = project.ranks()
    (project.folder / "archive").chmod(mode)
    for _ in range(2):
        night(project).refuses("archive: the folder cannot be read")
        assert (project.ranks(), statuses(project, "alike")) == (ranks, {"_pooled": "ok"})
    (project.folder / "archive").chmod(0o755)
    assert project.due() == {}


def test_an_unreadable_folder_of_results_is_told_and_keeps_its_rows(project):
    project.night()
    ranks = project.ranks()
    (project.scores / "a").chmod(0)
    night(project).refuses("scores/a: the folder cannot be read")
    assert project.ranks() == ranks


def test_link_loops_and_pipes(project):
    archive = project.folder / "archive"
    for link, target in {
        "loop": "loop",
        "up": "..",
        "a/self": ".",
        "a/up": "..",
        "b/x": "x",
        "gone": "no",
    }.items():
        (archive / link).symlink_to(target)
    (archive / "c").mkdir()
    os.mkfifo(archive / "c/2000.nc")
    project.night().refuses("c, cost", "a pipe")
    assert statuses(project) == {"a": "ok", "b": "ok", "c": "failed"}
    project.edit("archive/*", "archive/**/2000.nc")
    shutil.rmtree(project.scores)
    assert {run for run, _ in project.due()} == {"a", "b", "c"}


def test_a_latest_link_is_left_out_of_pools_and_takes_no_place(project):
    project.append(POOLED)
    project.add("c", 3)
    project.night()
    ranks = project.ranks()
    best = min(ranks, key=ranks.get)
    (project.folder / "archive/0latest").symlink_to(best)
    assert project.night().code == 0
    assert project.ranks() == ranks | {"0latest": "1"}
    assert project.ledger()["0latest"]["note"] == f"a second name for {best}"
    assert project.ledger("alike")["_pooled"]["pairs"] == "3"


def test_two_things_of_one_name_cost_only_that_run(project):
    write(monthly(4), project.folder / "archive/a.nc")
    project.night().refuses("a, cost", "Rename one")
    assert statuses(project) == {"a": "failed", "b": "ok"}
    (project.folder / "archive/a.nc").unlink()
    assert project.night().code == 0
    assert statuses(project) == {"a": "ok", "b": "ok"}


@pytest.fixture
def scored(project):
    """With a baseline, a pooled step, a failure, and a run that has gone to tape."""
    project.append('baseline = "a"\n' + POOLED)
    project.add("gone", 3)
    project.add("bad", 4).write_text("not NetCDF")
    project.night()
    project.purge("gone")
    project.night()
    return project


def test_lost_fractions_of_seconds_make_nothing_stale(scored):
    ledger = (scored.scores / "ledger.csv").read_text()
    drop_fractions(scored.folder)
    assert scored.due() == {}
    assert scored.night().code == 0
    assert (scored.scores / "ledger.csv").read_text() == ledger


def test_a_rewrite_within_the_same_second_is_seen(project):
    os.utime(project.add("a", 1), ns=(0, 10**18 + 100))
    project.night()
    os.utime(project.add("a", 2), ns=(0, 10**18 + 200))
    assert project.due() == {("a", "cost"): "the run's files changed"}


def test_a_copy_with_new_times_loses_nothing(scored, tmp_path, cli):
    copy = Project(tmp_path / "copy", cli)
    shutil.copytree(scored.folder, copy.folder, copy_function=shutil.copy, dirs_exist_ok=True)
    copy.night()
    assert all(scored.ranks()[run] for run in ("a", "b", "gone"))
    assert (copy.ranks(), statuses(copy)) == (scored.ranks(), statuses(scored))


def test_a_purge_to_empty_folders_loses_nothing(scored):
    before = scored.ledger()
    for file in (scored.folder / "archive").rglob("*.nc"):
        file.unlink()
    assert scored.night("-q").err == ""
    assert scored.ledger() == before
    pooled = scored.ledger("alike")["_pooled"]
    assert (pooled["status"], pooled["pairs"]) == ("ok", "1")
    assert "an earlier result; it needs 2 runs, and has 0" in pooled["note"]


def test_a_purge_that_takes_some_nights(project):
    for name in "ab":
        project.add(name, 5, years=2, first=2004)
        project.add(name, 6, years=2, first=2006)
    project.night()
    whole = project.ledger()["a"]["score"]
    (project.folder / "archive/a/2004.nc").unlink()
    (project.folder / "archive/b/2006.nc").unlink()
    project.night("-q").refuses("a, cost", "missing", "b, cost: it has lost 1 file")
    project.purge("a")
    assert project.night().code == 0
    assert project.ledger()["a"]["score"] == whole
