"""`climstat bias-hier`."""

import math
from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job
from climstat.cli import sampler
from climstat.cli.command import Pooling, ResultCommand
from climstat.inputs.request.demands import CellLimit, Demands
from climstat.outputs.headline import Headline

if TYPE_CHECKING:
    import xarray as xr


def _definitions(params: dict[str, Any]) -> dict[str, int]:
    """Format 1 may hold results of a default model without offsets, whose intervals are too narrow."""
    if params["paper"]:
        return {}
    return {"spread": 1} if params["independent"] else {"spread": 1, "families": 1}


def _demands(params: dict[str, Any]) -> Demands:
    from climstat.methods.bias.hier import COMMON_KERNELS, MAX_VALUES, MODEL_KERNELS

    # A file of centres is not read yet, and has one at least.
    counts = params["kernels"] or COMMON_KERNELS, params["model_kernels"] or MODEL_KERNELS
    kernels = sum(n if isinstance(n, int) else math.prod(n) if isinstance(n, tuple) else 1 for n in counts)
    cells = MAX_VALUES // (len(params["datasets"]) + kernels)
    remedy = "Use a coarser --grid or fewer kernels"
    return Demands(copies=2, limit=CellLimit(cells, "for so many models and kernels", remedy))


def _headline(result: "xr.Dataset") -> Headline:
    return sampler.headline(result, "common_bias")


@click.command(
    "bias-hier",
    cls=ResultCommand,
    position=70,
    demands=_demands,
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
@sampler.families
def command(job: Job, family: list[tuple[str, list[str]]], **settings: Any) -> "xr.Dataset":
    """Split bias into what the models share and each one's own.

    Bias is model minus observation, in the time mean of one field. Related models are grouped into
    families, each of which counts once. There are about 36 kernels and 49 model kernels by default.
    The priors are named tau, sigma, omega2 and offset.

    \b
    Example:
      climstat bias-hier demo/runs/* --obs demo/obs --var tas \\
        --lat -50:50 -o out/shared.nc
    """
    from climstat.methods.bias.hier import bias_hier

    return bias_hier(**sampler.arguments(job, **settings), family=sampler.given_families(family))
