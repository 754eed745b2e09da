"""`climstat inspect`."""

from functools import partial
from typing import TYPE_CHECKING

import click

from climstat.api.job import Job
from climstat.cli import options
from climstat.cli.command import ResultCommand
from climstat.inputs.request.datasets import Source

if TYPE_CHECKING:
    import xarray as xr


@click.command(
    "inspect",
    cls=ResultCommand,
    position=100,
    short_help="Show what is understood of a dataset.",
    without=("obs_period", "mask", "units"),
)
@options.datasets("DATASET...")
def command(job: Job, datasets: list[Source]) -> "xr.Dataset":
    """Show what is understood of each dataset, without reading all its data.

    For each field: units, grid, calendar, period, gaps, the repairs that reading would make, and any
    problem for which the methods would refuse it. Add --var, --season or --period to try them out.

    \b
    Example:
      climstat inspect demo/obs demo/runs/c2_k2.nc
    """
    from climstat.inputs.inspection import as_result, describe

    each = job.workers.map("Inspecting", partial(describe, selection=job.selection), datasets)
    return as_result([row for rows in each for row in rows])
