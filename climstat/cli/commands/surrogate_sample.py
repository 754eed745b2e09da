"""`climstat surrogate-sample`."""

from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job
from climstat.cli import surrogate
from climstat.cli.command import ResultCommand
from climstat.outputs.headline import Headline, named

if TYPE_CHECKING:
    import xarray as xr


def _headline(result: "xr.Dataset") -> Headline:
    return Headline(named(result, "training_samples modes poor_cells"))


# fmt: off
@click.command(
    "surrogate-sample",
    cls=ResultCommand,
    position=50,
    short_help="Draw new fields like those of a small ensemble.",
    headline=_headline,
    without=("obs_period",),
    definitions=surrogate.definitions,
    demands=surrogate.demands,
)
@surrogate.fitting
@click.option("--samples", type=click.IntRange(0), default=100, show_default=True, metavar="N",
              help="Fields to draw.")
def command(job: Job, **settings: Any) -> "xr.Dataset":
    """Draw new fields like those of a small ensemble.

    All years of all MEMBERs are the samples. The result holds the fitted model, so it serves as
    --model here and in tail-prob.

    \b
    Example:
      climstat surrogate-sample demo/obs --var pr --season JJA \\
        --each-month --samples 1000 -o out/rain.nc
    """
    from climstat.methods.surrogate.sample import surrogate_sample

    return surrogate_sample(**surrogate.arguments(job, **settings))
