"""The steps of `timeseries` in the report and the ledger."""

import re
import shutil

import pytest

from climstat import timeseries
from climstat.batch.ledger import columns_of
from climstat.batch.report.addresses import run_page
from climstat.common.labels import with_error
from tests.batch.report.browser import needs_chromium, seen
from tests.cli.commands.test_timeseries import model, recipe_with
from tests.support import write

CHECK = "fail-outside = { toa_net = [-1, 1] }"


def text_of(page):
    body = page.read_text().partition("<body>")[2]
    return " ".join(re.sub(r"<[^>]+>", " ", body).split())


@pytest.fixture
def folder(tmp_path):
    write(model(), tmp_path / "runs/steady.nc")
    write(model(3, seed=3), tmp_path / "runs/short.nc")
    write(model(warming=0.5, seed=1), tmp_path / "runs/warming.nc")
    write(model(imbalance=2, seed=2), tmp_path / "runs/wrong.nc")
    return tmp_path


@pytest.mark.parametrize("pool", ["true", "false"])
def test_the_front_page_names_the_runs_that_drift_or_are_outside_their_range(pool, cli, folder):
    recipe = recipe_with(folder, f"pool = {pool}", CHECK, 'baseline = "warming"')
    assert cli("evaluate", recipe, "-q").code == 3
    front = text_of(folder / "scores/index.html")
    assert "1 run is outside its range: wrong" in front
    assert "Drift is found in 1 of the 3 runs long enough to test: warming" in front
    rows = re.findall(r"(\w+) (is outside its range in toa_net|drifts in tas|is too short|shows no)", front)
    assert [run for run, _ in rows] == ["wrong", "warming", "short", "steady"]
    tas = timeseries(folder / "runs/warming.nc").sel(field="tas")
    mean, trend = (with_error(tas[name].item(), tas[f"{name}_se"].item()) for name in ("mean", "trend"))
    assert f"{mean} {trend} short" in front
    assert front.startswith("recipe 4 runs")

    (folder / "scores/.index.json").unlink()
    (folder / "scores/index.html").unlink()
    assert cli("evaluate", recipe, "-q").code == 0
    assert text_of(folder / "scores/index.html") == front
    for address in re.findall(r'href="(?!data:)([^"#]+)', (folder / "scores/index.html").read_text()):
        assert (folder / "scores" / address).is_file()


def test_a_runs_page_has_its_own_verdict_and_not_the_baselines(cli, folder):
    cli("evaluate", recipe_with(folder, 'baseline = "warming"'), "-q")
    page = text_of(folder / "scores" / run_page("steady"))
    assert "This run shows no drift" in page
    assert "less the baseline" in page
    assert "warming drifts" not in page


@needs_chromium
def test_a_pooled_verdict_reaches_the_runs_page_and_all_fits_a_phone(cli, folder):
    own = '[[step]]\nname = "own"\ncommand = "timeseries"\nno-plot = true\nregion = ["global", "nh", "sh"]'
    cli("evaluate", recipe := recipe_with(folder, "pool = true", CHECK, own), "-q")
    pages = [folder / "scores" / name for name in ("index.html", run_page("wrong"), run_page("_pooled"))]
    views = seen(pages, folder)
    assert [fault for found in views.values() for fault in found["faults"]] == []
    assert "This run is outside its range in toa_net" in views[pages[1], 390]["text"]

    shutil.copy(folder / "runs/steady.nc", folder / "runs/wrong.nc")
    cli("evaluate", recipe, "-q")
    assert "outside its range" not in text_of(pages[1])


def test_its_columns_move_no_others():
    others = [{"score": 1, "mean_bias_tas": 1, "rmse_tas": 1}, {"overall_score": 1, "rmse_index": 1}]
    own = {"n_years": 9, "drift": "none", "mean_bias_pr": 1, "mean_bias_tas": 1}
    assert columns_of([own, *others]) == [*columns_of(others), "n_years", "drift", "mean_bias_pr"]
