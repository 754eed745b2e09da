"""`climstat witch-hat`."""

from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job
from climstat.cli import options, scoring
from climstat.cli.command import ResultCommand
from climstat.inputs.request.datasets import Source
from climstat.outputs.headline import Headline

if TYPE_CHECKING:
    import xarray as xr


def _headline(result: "xr.Dataset") -> Headline:
    return Headline({"alpha": result["alpha"], "misfit": result["misfit"].values.diagonal().mean()})


# fmt: off
@click.command(
    "witch-hat",
    cls=ResultCommand,
    position=30,
    demands=scoring.lattice_demands,
    short_help="Check the covariance that gmrf-cost assumes.",
    headline=_headline,
    definitions=lambda _: {"scales": 1},
)
@options.datasets("DATASET...")
@options.covariance
@click.option("--max-lag", type=click.IntRange(1), default=4, show_default=True, metavar="N",
              help="The largest distance, in cells.")
def command(job: Job, datasets: list[Source], **settings: Any) -> "xr.Dataset":
    """Check the covariance that gmrf-cost assumes against the observed one.

    Give the observations as you would to gmrf-cost; each field comes from the first DATASET that
    has it.

    \b
    Example:
      climstat witch-hat demo/obs --var tas --var psl --season JJA \\
        -o out/hat.nc
    """
    from climstat.methods.gmrf.witch_hat import witch_hat

    return witch_hat(job.reference(datasets, observed=True)[0], seed=job.seed, **settings)
