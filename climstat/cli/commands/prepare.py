"""`climstat prepare`."""

from typing import TYPE_CHECKING

import click

from climstat.api.job import Job
from climstat.cli import options
from climstat.cli.command import ResultCommand
from climstat.inputs.request.datasets import Source

if TYPE_CHECKING:
    import xarray as xr


@click.command(
    "prepare",
    cls=ResultCommand,
    position=110,
    short_help="Reduce a dataset to seasonal means.",
)
@options.datasets("DATASET", many=False)
def command(job: Job, datasets: list[Source]) -> "xr.Dataset":
    """Reduce a dataset to the seasonal means that the methods would see.

    The output serves any command as input, with the same results as the raw files, so a large run
    need be read only once. To cut out a region as well, give the observations as --grid.

    \b
    Example:
      climstat prepare demo/runs/c2_k2.nc --var tas --var pr \\
        --season JJA -o out/jja.nc
    """
    from climstat.common.summarised import summarised

    return summarised(job.reference(datasets, observed=True, sections=True)[0])
