import html
import json
import os
import re
import shutil
import subprocess

import pytest

NAMES = ['<img src=x onerror="document.title=1">', "=1+1", "it's #2 $a$ 50%"]
PROBE = """<pre id="found"></pre><script>
const column = () => [...document.querySelectorAll(".ranking tbody tr")].map(row => row.cells[1].textContent);
const found = {ranked: column()}, score = document.querySelectorAll(".ranking th button")[2];
score.click();
score.click();
found.descending = column();
addEventListener("load", () => {
  found.loaded = [...document.images].map(image => image.naturalWidth > 0);
  found.failures = document.querySelector("#failures").textContent;
  found.points = document.querySelectorAll("circle").length;
  found.title = document.title;
  document.getElementById("found").textContent = JSON.stringify(found);
});
</script></body>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_report_in_a_browser(project, tmp_path):
    project.edit("no-plot = true", "")
    for seed, name in enumerate(NAMES, start=3):
        project.add(name, seed)
    project.add("bad", 9).write_text("not NetCDF")
    assert project.night().code == 1
    page = (project.scores / "index.html").read_text()
    assert "://" not in page
    (probed := project.scores / "probed.html").write_text(
        page.replace("</body>", PROBE).replace('loading="lazy"', "")
    )
    flags = (
        "--headless --disable-gpu --no-first-run --disable-background-networking --disable-component-update"
    )
    flags += " --disable-sync --disable-quic --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", probed.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    found = json.loads(html.unescape(re.search('<pre id="found">(.*?)</pre>', shown)[1]))

    scores = {run.lstrip("'"): float(row["score"]) for run, row in project.ledger().items() if row["score"]}
    assert "'=1+1" in project.ledger()
    assert scores.keys() == {"a", "b", *NAMES}
    assert found["ranked"] == sorted(scores, key=scores.get) == found["descending"][::-1]
    assert found["loaded"] == [True] * 20
    assert "not a NetCDF file" in found["failures"]
    assert (found["points"], found["title"]) == (5, "climstat: recipe")
