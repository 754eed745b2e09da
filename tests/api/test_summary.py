import pickle
import re
from xml.etree import ElementTree

import pytest

import climstat
from tests.support import ROOT, monthly, write

STORED = sorted(ROOT.glob("tests/stored/*/results/*.nc"))


def test_it_is_what_the_terminal_shows(cli, tmp_path):
    obs, *runs = (write(monthly(8, seed=seed), tmp_path / f"{name}.nc") for seed, name in enumerate("oab"))
    done = cli("compare-fields", *runs, "--target", obs)
    told = climstat.summary(climstat.compare_fields(runs, obs))
    assert isinstance(told, str)
    assert repr(told) == str(told)
    as_typed = re.sub("`([a-z]+)`", r"--\1", told)
    assert as_typed.split() == (done.out + done.err).split()
    assert pickle.loads(pickle.dumps(told))._repr_html_() == told._repr_html_()


def test_html_has_tables_and_warnings_and_escapes_labels():
    runs = {"<b>&a": monthly(8, seed=1), "b": monthly(8, seed=2)}
    result = climstat.gmrf_cost(runs, monthly(8), fail_above_score=0.01)
    told = climstat.summary(result.assign_attrs(warnings="it is <short>; give --block-years 1"))
    page = ElementTree.fromstring(told._repr_html_())
    cells = [cell.text for cell in page.iter("td")]
    assert {"<b>&a", f"{result['score'].values[0]:.3g}"} <= set(cells)
    assert "Warning: it is <short>; give block_years=1" in "".join(page.itertext())
    assert "warning: it is <short>; give block_years=1" in told
    assert "check failed: " in told


def test_whole_gives_the_rows_that_are_left_out():
    run = climstat.prepare(monthly(6, seed=1))
    runs = {f"run{number:02d}": run + number / 10 for number in range(45)}
    result = climstat.gmrf_cost(runs, climstat.prepare(monthly(6))).assign_attrs(notes="a detail")
    brief, whole = climstat.summary(result), climstat.summary(result, whole=True)
    assert len(brief.splitlines()) <= 45
    assert "whole=True" in brief
    assert " -v " not in brief
    assert "a detail" not in brief
    assert all(label in whole for label in [*runs, "note: a detail"])


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_results_of_earlier_releases(path):
    told = climstat.summary(climstat.open_result(path))
    page = ElementTree.fromstring(told._repr_html_())
    assert page.tag == "pre" if path.stem == "inspect" else page.findall("table")
    assert all(cell.text in told for cell in page.iter("td") if cell.text)


def test_prepared_fields_have_one_and_other_objects_none():
    fields = climstat.prepare(monthly(3), season="JJA")
    assert "JJA means (2000-2002)" in climstat.summary(fields)
    for other in (monthly(3), fields["tas"], "result.nc"):
        with pytest.raises(climstat.ClimstatError, match="no result of climstat"):
            climstat.summary(other)
