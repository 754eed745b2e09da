"""`climstat gmrf-cost`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job
from climstat.cli import options, scoring
from climstat.cli.command import ResultCommand
from climstat.cli.options import FILE, Parsed
from climstat.common.parsing import parse_number
from climstat.inputs.request.datasets import Source
from climstat.outputs.headline import Headline, named

if TYPE_CHECKING:
    import xarray as xr


_NO_BEARING = ("fail-above", "fail-above-score", "params")


class _GmrfCost(ResultCommand):
    def was_made_with(self, result: "xr.Dataset", observed: "xr.Dataset", params: dict[str, Any]) -> bool:
        from climstat.methods.scoring.covariance import has_same_covariance

        return has_same_covariance(result, observed, params["block_years"], dict(params["obs_error"]))


def _definitions(params: dict[str, Any]) -> dict[str, int]:
    """Format 1 may hold results without a score, and with a wrong cost under either of two options."""
    corrected = params["detrend"] or params["weights"] == "area"
    return scoring.SCORING_DEFINITIONS | {"score": 1} | ({"cost": 1} if corrected else {})


def _headline(result: "xr.Dataset") -> Headline:
    if result.sizes["run"] > 1:
        scores = result["score"]
        best = scores.idxmin() if scores.notnull().any() else None
        return Headline({"best_run": best, "lowest_cost": result["cost"].min(), "lowest_score": scores.min()})
    figures = named(result, "cost cost_field cost_independent cost_se noise_floor cells cells_lacking years")
    figures |= named(result, "score score_se score_floor")
    for field in result["field"].values:
        figures |= {name: result[name] for name in (f"mean_bias_{field}", f"rmse_{field}")}
    return Headline(figures)


# fmt: off
@click.command(
    "gmrf-cost",
    cls=_GmrfCost,
    position=10,
    demands=scoring.lattice_demands,
    short_help="Rank runs by their distance from observations.",
    headline=_headline,
    definitions=_definitions,
    ranked={"score": (*_NO_BEARING, "alpha", "block-years", "detrend", "weights"),
            "cost": (*_NO_BEARING, "whole-record")},
)
@options.runs("RUN...")
@options.observations
@scoring.scoring_options
@options.covariance
@click.option("--weights", type=click.Choice(["none", "area"]), default="none", show_default=True,
              help="Weight the cost's cells by area, as the score's always are.")
@click.option("--baseline", metavar="LABEL", help="The run to test the others against, for p_baseline.")
@click.option("--params", type=FILE, metavar="CSV", help="Columns run and parameters, for cost surfaces.")
@click.option("--fail-above", type=Parsed("COST", parse_number), help="Exit 3 if any run costs more.")
@click.option("--fail-above-score", type=Parsed("SCORE", parse_number), help="Exit 3 if any run scores more.")
def command(
    job: Job,
    datasets: list[Source],
    obs: list[Source],
    variability: Source | None,
    obs_error: list[tuple[str, float]],
    params: Path | None,
    **settings: Any,
) -> "xr.Dataset":
    """Rank runs by their distance from observations.

    The score is the error of each field at each spatial scale, in units of the interannual variability.
    The cost of Nosedal-Sanchez et al. (2016) stands beside it. Each RUN is a file, a directory or a
    quoted glob, optionally as LABEL=PATH.

    \b
    Example:
      climstat gmrf-cost demo/runs/* --obs demo/obs \\
        --var tas --var psl --var pr --var ua@200 --season JJA -o out/cost.nc
    """
    from climstat.inputs.load import readers_of
    from climstat.inputs.tables.csv_files import read_parameters
    from climstat.methods.gmrf.cost import gmrf_cost

    table = read_parameters(params) if params else None
    observed, frame = job.observed(obs, datasets)
    return gmrf_cost(
        readers_of(datasets, frame.read, job.workers),
        observed,
        variability=partial(frame.read_variability, variability, job.workers) if variability else None,
        obs_error=dict(obs_error),
        params=table,
        workers=job.workers,
        **settings,
    )
