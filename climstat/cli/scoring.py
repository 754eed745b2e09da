"""What the commands that score runs share."""

from typing import Any

import click

from climstat.cli import options
from climstat.cli.command import ResultCommand
from climstat.cli.job import Job, Observations
from climstat.cli.options import DATASET, Parsed
from climstat.common.parsing import parse_named_number
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.demands import CellLimit, Demands
from climstat.inputs.request.season import Season

# --- What the commands that work on the GMRF's lattice share.


def demands(params: dict[str, Any]) -> Demands:
    """A masked lattice is factorised, unless alpha is given."""
    from climstat.methods.gmrf.alpha import MAX_MASKED_CELLS

    limit = CellLimit(MAX_MASKED_CELLS, "for a masked lattice", shared=False, of_masked_lattice=True)
    return Demands(copies=2 if "shape" in params else 3, limit=None if params.get("alpha") else limit)


# --- What `scorecard` and `tune` share: several seasons at once, and the weather that scales their scores.


class SeasonalCommand(ResultCommand):
    def shared_observations(self, job: Job, params: dict[str, Any], run: Source) -> Observations:
        return job.observed_by_season(params["obs"], [run], params["seasons"], params.get("regions", ()))


# fmt: off
seasons_option = click.option(
    "--season", "seasons", type=Parsed("SEASON", Season.parse), multiple=True,
    help="Repeatable. [default: those of ANN, DJF, MAM, JJA and SON that the data can supply]")

weather_options = options.together(
    click.option("--variability", type=DATASET,
                 help="Yearly data that supply the weather, if the observations are a climatology or short."),
    click.option("--climatology-years", type=click.IntRange(1), metavar="N",
                 help="The years that a climatology averages. [default: 30, or the observations' if fewer]"),
    click.option("--obs-error", type=Parsed("NAME=SD", parse_named_number), multiple=True,
                 help="A field's observational error, in its unit."),
)
