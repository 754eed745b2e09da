"""`climstat alpha`."""

from typing import TYPE_CHECKING

import click

from climstat.api.job import Job
from climstat.cli import options, scoring
from climstat.cli.command import ResultCommand
from climstat.cli.options import Parsed, parse_shape
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.selection import Selection
from climstat.outputs.headline import Headline, named

if TYPE_CHECKING:
    import xarray as xr


def _headline(result: "xr.Dataset") -> Headline:
    return Headline(named(result, "alpha cells"))


@click.command(
    "alpha",
    cls=ResultCommand,
    position=40,
    demands=scoring.lattice_demands,
    short_help="Find the weight that gmrf-cost gives to a lattice.",
    headline=_headline,
)
@options.datasets("[DATASET]", required=False, many=False)
@click.option("--shape", type=Parsed("NLATxNLON", parse_shape), help="A full lattice, instead of a dataset.")
@click.option("--periodic", is_flag=True, help="With --shape: longitude wraps around the globe.")
def command(job: Job, datasets: list[Source], shape: tuple[int, int] | None, periodic: bool) -> "xr.Dataset":
    """Find the weight alpha that gmrf-cost gives to a lattice.

    The lattice is the valid cells of DATASET, or a full one of a given --shape. gmrf-cost finds
    alpha by itself; use this to see it, or to compute it once for a large grid.

    \b
    Example:
      climstat alpha --shape 22x128 --periodic
    """
    if bool(datasets) == bool(shape) or (periodic and not shape) or (shape and job.selection != Selection()):
        raise click.UsageError("Give either a DATASET, or --shape with or without --periodic.")
    from climstat.methods.gmrf.alpha import alpha

    return alpha(
        job.reference(datasets, observed=True)[0] if datasets else None, shape=shape, periodic=periodic
    )
