"""Commands are found by their modules."""

from climstat.cli import commands
from tests.support import monthly, write


def test_a_new_command_needs_only_its_own_module(cli, tmp_path, monkeypatch):
    (tmp_path / "count_cells.py").write_text(
        """
import click
from climstat.cli import options
from climstat.cli.command import Pooling, ResultCommand
from climstat.outputs.headline import Headline, named
from climstat.common.summarised import summarised

@click.command("count-cells", cls=ResultCommand, position=1, short_help="Count.",
               headline=lambda result: Headline(named(result, "cells")), pooling=Pooling(fewest_runs=2))
@options.datasets("DATASET...")
def command(job, datasets):
    return summarised(job.reference(datasets[:1])[0])
"""
    )
    monkeypatch.setattr(commands, "__path__", [*commands.__path__, str(tmp_path)])
    assert cli("--help").out.partition("Commands:")[2].split()[:2] == ["count-cells", "Count."]
    for name in "ab":
        write(monthly(), tmp_path / f"runs/{name}.nc")
    (tmp_path / "recipe.toml").write_text(
        'runs = "runs/*"\n[[step]]\ncommand = "count-cells"\nno-plot = true'
    )
    (row,) = cli("evaluate", tmp_path / "recipe.toml", "--format", "csv").rows
    assert (row["run"], row["cells"]) == ("_pooled", "40")
