import shutil

import pytest

from climstat.batch.report.addresses import run_page
from tests.batch.report.synthetic import text_of
from tests.support import monthly, read_csv, write

POOLED = '\n[[step]]\nname = "alike"\ncommand = "compare-fields"\nno-plot = true\n'
RECIPE = """\
output = "scores"
runs = "archive/*"

[[step]]
name = "cost"
command = "gmrf-cost"
obs = "obs/tas.nc"
var = ["tas"]
season = "JJA"
no-plot = true
"""


class Project:
    """A folder with a recipe, observations and an archive of runs."""

    def __init__(self, folder, cli):
        self.folder, self.recipe, self.scores, self._cli = (
            folder,
            folder / "recipe.toml",
            folder / "scores",
            cli,
        )
        write(monthly(8), folder / "obs/tas.nc")
        self.recipe.write_text(RECIPE)
        for seed, name in enumerate("ab", start=1):
            self.add(name, seed)

    def add(self, name, seed, years=4, first=2000):
        return write(monthly(years, first, seed=seed), self.folder / "archive" / name / f"{first}.nc")

    def edit(self, old, new):
        assert old in self.recipe.read_text()
        self.recipe.write_text(self.recipe.read_text().replace(old, new))

    def append(self, text):
        self.recipe.write_text(self.recipe.read_text() + text)

    def night(self, *words):
        return self._cli("evaluate", self.recipe, *words)

    def due(self, *words):
        return {
            (row["run"], row["step"]): row["why"]
            for row in self.night("--dry-run", "--format", "csv", *words).rows
        }

    def ledger(self, step="cost"):
        return {row["run"]: row for row in read_csv(self.scores / "ledger.csv") if row["step"] == step}

    def report(self, run=None):
        """The words of the front page, or of a run's."""
        return text_of((self.scores / (run_page(run) if run else "index.html")).read_text(encoding="utf-8"))

    def ranks(self, column="rank"):
        return {run: row[column] for run, row in self.ledger().items()}

    def purge(self, name):
        shutil.rmtree(self.folder / "archive" / name)

    def files(self):
        return {
            str(path.relative_to(self.scores)): path.stat().st_mtime_ns
            for path in self.scores.rglob("*")
            if path.is_file() and path.name != ".lock" and ".means" not in path.parts
        }

    def take_results(self):
        """The ledger but for its times, and the names of all files; then the scores are removed."""
        results = [row | {"when": ""} for row in read_csv(self.scores / "ledger.csv")], sorted(self.files())
        shutil.rmtree(self.scores)
        return results


@pytest.fixture
def project(tmp_path, cli):
    return Project(tmp_path / "project", cli)
