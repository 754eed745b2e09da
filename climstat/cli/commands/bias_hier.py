"""`climstat bias-hier`."""

from typing import TYPE_CHECKING, Any

import click

from climstat.cli import sampler
from climstat.cli.command import Pooling, ResultCommand
from climstat.cli.job import Job
from climstat.outputs.headline import Headline

if TYPE_CHECKING:
    import xarray as xr


def _definitions(params: dict[str, Any]) -> dict[str, int]:
    """Format 1 may hold results of a default model without offsets, whose intervals are too narrow."""
    return {} if params["paper"] else {"spread": 1}


def _headline(result: "xr.Dataset") -> Headline:
    return sampler.headline(result, "common_bias")


@click.command(
    "bias-hier",
    cls=ResultCommand,
    position=70,
    short_help="Split bias into what models share and each one's own.",
    headline=_headline,
    pooling=Pooling(fewest_runs=2),
    definitions=_definitions,
)
@sampler.sampling
@click.option(
    "--model-kernels", type=sampler.KERNELS, help="The same as --kernels, for each model's own part."
)
@click.option("--model-kernel-width", type=sampler.WIDTH)
def command(job: Job, **settings: Any) -> "xr.Dataset":
    """Split bias into what the models share and each one's own.

    Bias is model minus observation, in the time mean of one field. There are about 36 kernels and 49
    model kernels by default. The priors are named tau, sigma, omega2 and offset.

    \b
    Example:
      climstat bias-hier demo/runs/* --obs demo/obs --var tas \\
        --lat -50:50 -o out/shared.nc
    """
    from climstat.methods.bias.hier import bias_hier

    return bias_hier(**sampler.arguments(job, **settings))
