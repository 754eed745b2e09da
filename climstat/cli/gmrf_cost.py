"""`climstat gmrf-cost`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from climstat.cli import options
from climstat.cli.command import Job, ResultCommand
from climstat.cli.types import FILE, Parsed, parse_named_number, parse_number
from climstat.inputs.sources import Source

if TYPE_CHECKING:
    import xarray as xr


# fmt: off
@click.command("gmrf-cost", cls=ResultCommand)
@options.datasets("RUN...")
@options.observations
@options.covariance
@click.option("--weights", type=click.Choice(["none", "area"]), default="none", show_default=True,
              help="Weight cells by their area.")
@click.option("--obs-error", type=Parsed("NAME=SD", parse_named_number), multiple=True,
              help="A field's observational error, in its unit.")
@click.option("--baseline", metavar="LABEL", help="The run that figures measure the others against.")
@click.option("--params", type=FILE, metavar="CSV", help="Columns run and parameters, for cost surfaces.")
@click.option("--fail-above", type=Parsed("COST", parse_number), help="Exit 3 if any run costs more.")
def command(
    job: Job, datasets: list[Source], obs: list[Source], obs_error: Any, params: Path | None, **settings: Any
) -> "xr.Dataset":
    """Rank runs by their distance from observations.

    The cost covers several fields at once, and does not count an error twice where neighbouring
    cells or related fields share it. Each RUN is a file, a directory or a quoted glob, optionally as
    LABEL=PATH.

    \b
    Example:
      climstat gmrf-cost sample_data/runs/* --obs sample_data/obs \\
        --var tas --var psl --var pr --var ua@200 --season JJA -o out/cost.nc
    """
    from climstat.inputs.tables import read_parameters
    from climstat.methods.gmrf.cost import gmrf_cost

    table = read_parameters(params) if params else None
    runs, observed = job.against(obs, datasets)
    return gmrf_cost(runs, observed, obs_error=dict(obs_error), params=table, workers=job.workers, **settings)
