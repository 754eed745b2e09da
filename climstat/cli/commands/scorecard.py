"""`climstat scorecard`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from climstat.cli import options
from climstat.cli.command import input_files
from climstat.cli.job import Job, Observations
from climstat.cli.options import Parsed
from climstat.cli.scoring import (
    SCORING_DEFINITIONS,
    SeasonalCommand,
    scoring_options,
    scoring_options_from,
    seasons_option,
)
from climstat.common.parsing import parse_number
from climstat.common.regions import Region, RegionFile
from climstat.errors import ClimstatError
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.demands import Demands
from climstat.inputs.request.season import Season
from climstat.outputs.cmec import check_bundle_target, save_cmec
from climstat.outputs.headline import Headline, named
from climstat.parallel.tasks import Workers

if TYPE_CHECKING:
    import xarray as xr


class _Scorecard(SeasonalCommand):
    """Writes --cmec."""

    def produce(
        self,
        params: dict[str, Any],
        words: Sequence[str],
        workers: Workers,
        observations: Observations | None = None,
    ) -> "xr.Dataset":
        if params["cmec"] is not None:
            check_bundle_target(Path(params["cmec"]), input_files(list(params.values())))
        return super().produce(params, words, workers, observations)

    def export(self, result: "xr.Dataset", params: dict[str, Any]) -> None:
        if params["cmec"] is not None:
            save_cmec(result, params["cmec"])


def _not_in_recipes(ctx: click.Context, _parameter: click.Parameter, path: str | None) -> str | None:
    if path is not None and ctx.obj is not None:
        raise ClimstatError(
            "cmec names one file, which each run's result would overwrite",
            "Remove it; `climstat scorecard RUN... --cmec FILE` writes one bundle for all runs",
        )
    return path


def _headline(result: "xr.Dataset") -> Headline:
    labels = result["run"].values.tolist()
    others = [label for label in labels if label != result.attrs.get("baseline")] or labels
    if len(others) > 1:
        scores = result["overall_score"]
        best = scores.idxmin() if scores.notnull().any() else None
        return Headline({"best_run": best, "lowest_score": scores.min()})
    run = result.sel(run=others[0])
    figures = named(run, "overall_score overall_score_se p_baseline overall_change cells_lacking")
    return Headline(figures, _caveat(run))


def _caveat(run: "xr.Dataset") -> str:
    """A recipe scores each run alone, so only this can tell that its score is not like the others'."""
    if run["cases_lacking"].item() and run["overall_score"].isnull():
        return "lacks a field in some season or region, so it is not comparable with the others"
    if seasons := run.attrs.get("seasons_lacking"):
        return (
            f"scored without {', '.join(seasons.split())}, so it is not comparable with runs that have them"
        )
    return ""


# fmt: off
@click.command(
    "scorecard",
    cls=_Scorecard,
    position=15,
    demands=lambda _: Demands(copies=3),
    short_help="Rank runs over many fields, seasons and regions at once.",
    headline=_headline,
    definitions=lambda _: SCORING_DEFINITIONS,
    without=("season",),
    ranked={"overall_score": ("fail-above-score",)},
)
@options.runs("RUN...")
@options.observations
@seasons_option
@click.option("--region", "regions", type=options.REGION, multiple=True,
              help="global, tropics, extratropics, nh-extratropics, sh-extratropics, nh, sh, land, ocean, "
                   "arctic, antarctic, atlantic, pacific, indian, southern, nino12, nino3, nino34 or nino4; "
                   "a box such as sahel=10:20,-20:40; or one region, or all, of a GeoJSON file, a shapefile "
                   "or a NetCDF mask. Repeatable. [default: the whole domain]")
@click.option("--baseline", metavar="LABEL",
              help="The run to test the others against, overall and in each field, season and region.")
@scoring_options
@click.option("--fail-above-score", type=Parsed("SCORE", parse_number),
              help="Exit 3 if any run but the baseline has a higher overall score.")
@click.option("--cmec", type=click.Path(), metavar="FILE.json", callback=_not_in_recipes,
              help="Also write a CMEC metrics bundle.")
def command(
    job: Job,
    datasets: list[Source],
    obs: list[Source],
    seasons: list[Season],
    regions: list[Region | RegionFile],
    variability: Source | None,
    cmec: str | None,
    **settings: Any,
) -> "xr.Dataset":
    """Rank runs over many fields, seasons and regions at once.

    Each field has its bias, RMSE, pattern correlation and ratio of standard deviations in every season
    and region, and the score of gmrf-cost: the error in units of the interannual variability. Each RUN
    is a file, a directory or a quoted glob, optionally as LABEL=PATH.

    \b
    Example:
      climstat scorecard demo/runs/* --obs demo/obs --var tas --var pr \\
        --region land --region ocean --baseline c1_k2 -o out/card.nc
    """
    from climstat.api.scoring import on_frames
    from climstat.inputs.regions.files import read_regions
    from climstat.methods.scorecard.card import scorecard

    chosen = read_regions(regions)
    observed = job.observed_by_season(obs, datasets, seasons, chosen)
    return scorecard(
        on_frames(datasets, observed, seasons, variability, job.workers),
        regions=chosen,
        options=scoring_options_from(settings),
        workers=job.workers,
        **settings,
    )
