"""The report in a real browser, on a laptop and on a phone."""

import re
from urllib.parse import unquote

from climstat.batch.report.addresses import ranking_page, run_page
from climstat.batch.report.site import Pages, write_report
from tests.batch.report.browser import needs_chromium, probed, seen
from tests.batch.report.synthetic import ODD_NAMES, archive, report_of, unobserved

pytestmark = needs_chromium

SORTING = """<pre id="found"></pre><script>
const column = () => [...document.querySelectorAll(".ranking tbody tr")].map(row => row.cells[1].textContent);
const ranked = column(), score = document.querySelectorAll(".ranking th button")[2];
score.click();
score.click();
document.getElementById("found").textContent = JSON.stringify([ranked, column()]);
</script></body>"""


def test_nothing_is_clipped_or_illegible(tmp_path):
    write_report(tmp_path, archive(10))
    fronts = [tmp_path / "index.html"]
    for runs, baseline in ((1, ""), (1000, "control")):
        fronts.append(tmp_path / f"{runs}.html")
        fronts[-1].write_text(Pages(archive(runs, baseline)).index(""), encoding="utf-8")
    others = [tmp_path / run_page(ODD_NAMES[-1]), tmp_path / ranking_page("card", "land")]
    changes = [0.0054, -0.012, 12345.6, -3e-7, 1e9] * 20
    unranked = report_of([unobserved(name, changes, 0.01) for name in ODD_NAMES], "control")
    fronts.append(tmp_path / "unobserved.html")
    fronts[-1].write_text(Pages(unranked).index(""), encoding="utf-8")
    views = seen(fronts + others, tmp_path)
    assert {view: found["faults"] for view, found in views.items() if found["faults"]} == {}
    for width in (1366, 390):
        assert all(views[page, width]["picture"] < 600 for page in fronts)
        text = views[fronts[0], width]["text"]
        assert all(name in text for name in ODD_NAMES)
        assert text.count("not a NetCDF file. Copy it again.") == 1


def test_links_figures_and_sorting_whatever_runs_are_called(project, tmp_path):
    project.edit("no-plot = true", "")
    project.edit("archive/*", "archive/[!ab]*")
    names = ["it's #2 $a$ 50%?", "<b>=1"]
    for seed, name in enumerate(names, start=3):
        project.add(name, seed)
    assert project.night().code == 0
    for page in project.scores.rglob("*.html"):
        assert "://" not in page.read_text()
        for address in re.findall(r'(?:href|src)="(?!data:)([^"#]+)', page.read_text()):
            assert (page.parent / unquote(address)).is_file()
    index = project.scores / "index.html"
    for found in seen([index, project.scores / run_page(names[0])], tmp_path).values():
        assert found["images"] and all(found["images"])
        assert names[0] in found["text"]
        assert found["faults"] == []

    index.write_text(index.read_text().replace("</body>", SORTING))
    ranked, descending = probed(index, tmp_path)
    assert (
        ranked == sorted(names, key=lambda name: float(project.ledger()[name]["score"])) == descending[::-1]
    )
