"""`climstat bias-st`."""

from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job
from climstat.cli import sampler
from climstat.cli.command import Pooling, ResultCommand
from climstat.cli.options import REGION
from climstat.common.regions import Region, RegionFile
from climstat.inputs.request.demands import CellLimit, Demands
from climstat.outputs.headline import Headline

if TYPE_CHECKING:
    import xarray as xr


def _definitions(params: dict[str, Any]) -> dict[str, int]:
    """Release 1.1.0 has no trend, and format 1 may hold forecasts that give all cells one spread."""
    forecasts = (params["forecast"] or params["holdout"]) and not params["paper"]
    return {"bias_se": 1, "p_trend": 1} | ({"forecast_sd": 1} if forecasts else {})


def _demands(params: dict[str, Any]) -> Demands:
    from climstat.methods.bias.differences import MAX_CELLS, TOO_MANY_CELLS

    if params["dynamics"] == "trend":
        return Demands(copies=3)
    decay = params["decay"]
    return Demands(copies=3, limit=CellLimit(MAX_CELLS[decay], f"for --decay {decay}", TOO_MANY_CELLS))


def _headline(result: "xr.Dataset") -> Headline:
    return sampler.headline(result, "bias")


# fmt: off
@click.command(
    "bias-st",
    cls=ResultCommand,
    position=80,
    demands=_demands,
    short_help="Follow bias through time, and forecast it.",
    headline=_headline,
    pooling=Pooling(fewest_shared_years=3),
    definitions=_definitions,
    further_tables=("forecast", "subregions", "subregion_forecast", "years", "models"),
)
@click.option("--dynamics", type=click.Choice(["random-walk", "ar1", "trend"]), default="random-walk",
              show_default=True,
              help="trend maps where the bias is changing, on any grid. ar1 forecasts best.")
@click.option("--decay", type=click.Choice(["yearly", "shared"]), default="yearly", show_default=True,
              help="One decay for all years allows larger grids.")
@click.option("--forecast", type=click.IntRange(0), default=0, metavar="YEARS", help="Years to forecast.")
@click.option("--holdout", type=click.IntRange(0), default=0, metavar="YEARS",
              help="Keep the last years out, and score forecasts of them.")
@click.option("--subregion", type=REGION, multiple=True,
              help="A region whose mean to follow, as for scorecard's --region. Repeatable.")
@sampler.sampling
@sampler.families
def command(
    job: Job, subregion: list[Region | RegionFile], family: list[tuple[str, list[str]]], **settings: Any
) -> "xr.Dataset":
    """Follow bias through time, and forecast it.

    The mean of the MODELs is compared with the observations year by year. There are about 25 kernels
    by default. --dynamics trend instead splits the mean bias and its trend into what the models share and
    each one's own. It alone takes families of models, and it needs no kernels or chains.

    \b
    Example:
      climstat bias-st demo/runs/* --obs demo/obs --var tas \\
        --lat -50:20 --lon -40:40 --dynamics ar1 --holdout 5 -o out/time.nc
    """
    typed = {region for region in subregion if isinstance(region, Region)}
    if len({region.name for region in typed}) < len(typed):
        raise click.UsageError("Give each --subregion its own name.")
    from climstat.inputs.regions.files import read_regions
    from climstat.methods.bias.st import bias_st

    given = sampler.given_families(family)
    return bias_st(subregion=read_regions(subregion), family=given, **sampler.arguments(job, **settings))
