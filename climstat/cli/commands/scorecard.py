"""`climstat scorecard`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from climstat.api.job import Job, Observations
from climstat.cli import options
from climstat.cli.command import input_files
from climstat.cli.options import DATASET, Parsed
from climstat.cli.scoring import (
    SCORING_DEFINITIONS,
    IndexedCommand,
    scoring_options,
    scoring_options_from,
    seasons_option,
)
from climstat.common.parsing import parse_named_number, parse_number
from climstat.common.regions import Region, RegionFile
from climstat.common.statistics import SIGNIFICANCE_LEVEL
from climstat.errors import ClimstatError
from climstat.inputs.request.datasets import Source, matches
from climstat.inputs.request.demands import Demands
from climstat.inputs.request.season import Season
from climstat.outputs.cmec import check_bundle_target, save_cmec
from climstat.outputs.headline import Headline, named
from climstat.parallel.tasks import Workers

if TYPE_CHECKING:
    import xarray as xr


class _Scorecard(IndexedCommand):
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


class _PeerFiles(NamedTuple):
    """One value of --peers."""

    given: list[str]
    files: list[Path]
    """With those in any folder, so that a recipe sees when they change."""

    @classmethod
    def parse(cls, text: str, base: Path) -> "_PeerFiles":
        from climstat.inputs.tables.peers import peer_files

        given = [str(path) for path in matches(text, base) or [base / text]]
        return cls(given, peer_files(given))


#: These have no bearing on either rank. A recipe works out a stored run's index anew for other weights.
_NO_BEARING = ("fail-above-score", "metric", "peers", "weight")
_OF_ONE_RUN = (
    "overall_score overall_score_se p_baseline overall_change cells_lacking "
    "rmse_index rmse_index_se rmse_index_change p_rmse_index p_differs"
)


def _headline(result: "xr.Dataset") -> Headline:
    labels = result["run"].values.tolist()
    others = [label for label in labels if label != result.attrs.get("baseline")] or labels
    if len(others) == 1:
        run = result.sel(run=others[0])
        return Headline(named(run, _OF_ONE_RUN), _caveat(run))
    if "rmse_index" not in result:
        p_values = result["p_differs"]
        differing = (p_values <= SIGNIFICANCE_LEVEL).sum() if p_values.notnull().any() else None
        return Headline({"runs_differing": differing})
    scores = result["overall_score"]
    indices = result["rmse_index"].where(result["rmse_rank"].notnull())  # not of a run on other cells
    return Headline(
        {
            "best_run": _lowest(scores),
            "lowest_score": scores.min(),
            "best_run_by_rmse": _lowest(indices),
            "lowest_rmse_index": indices.min(),
        }
    )


def _lowest(errors: "xr.DataArray") -> "xr.DataArray | None":
    return errors.idxmin() if errors.notnull().any() else None


def _caveat(run: "xr.Dataset") -> str:
    """A recipe scores each run alone, so only this can tell that its numbers are not like the others'."""
    if fields := run.attrs.get("fields_left_out"):
        return f"compared without {fields}"
    if "rmse_index" not in run:
        return ""
    has_scores = run["score"].notnull().any()
    if run["cases_lacking"].item() and (
        run["rmse_index"].isnull() or (has_scores and run["overall_score"].isnull())
    ):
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
    demands=lambda _: Demands(copies=3, by_field=True),
    short_help="Tell whether a change helped, by field, season and region.",
    headline=_headline,
    # "changes" has older results done again. It names no ranked number, so any that cannot be stay ranked.
    definitions=lambda _: SCORING_DEFINITIONS | {"changes": 1},
    without=("season",),
    further_tables=("references",),
    ranked={"overall_score": _NO_BEARING, "rmse_index": (*_NO_BEARING, "climatology-years", "obs-error")},
)
@options.runs("RUN...")
@click.option("--obs", type=DATASET, multiple=True,
              help="Observations. Repeatable: the first that has a field is its reference, and the others "
                   "are its alternatives. Without any, the runs are compared with the baseline alone.")
@seasons_option
@click.option("--region", "regions", type=options.REGION, multiple=True,
              help="global, tropics, extratropics, nh-extratropics, sh-extratropics, nh, sh, land, ocean, "
                   "arctic, antarctic, atlantic, pacific, indian, southern, nino12, nino3, nino34 or nino4; "
                   "a box such as sahel=10:20,-20:40; or one region, or all, of a GeoJSON file, a shapefile "
                   "or a NetCDF mask. Repeatable. [default: the whole domain]")
@click.option("--baseline", metavar="LABEL",
              help="The run to test the others against, overall and in each field, season and region.")
@click.option("--metric", type=click.Choice(["rmse", "score"]), default="rmse", show_default=True,
              help="What the terminal, the portrait plot and the report lead with. Both are stored.")
@click.option("--weight", type=Parsed("FIELD=W", parse_named_number), multiple=True,
              help="A field's weight in the RMSE index. [default: 1 for each]")
@click.option("--peers", type=Parsed("FILE", _PeerFiles.parse, with_path=True), multiple=True,
              help="Other models' statistics: a JSON file of the PCMDI Metrics Package, a bundle of --cmec, "
                   "or a folder of either. Repeatable.")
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
    peers: list[_PeerFiles],
    cmec: str | None,
    **settings: Any,
) -> "xr.Dataset":
    """Tell whether a change helped, in each field, season and region, and rank the runs.

    With --obs, each field has its bias, RMSE, pattern correlation and score, and the RMSE index sums up a
    run. With --baseline, each change is tested against internal variability. Give either or both. Without
    --var, it takes every field that all datasets have. Each RUN is a file, a directory or a quoted glob,
    optionally as LABEL=PATH.

    \b
    Example:
      climstat scorecard demo/runs/* --obs demo/obs --var tas --var pr \\
        --region land --region ocean --baseline c1_k2 -o out/card.nc
    """
    from climstat.api.scoring import among_peers, baseline_among, on_frames
    from climstat.inputs.regions.files import read_regions
    from climstat.inputs.tables.peers import read_peers
    from climstat.inputs.variables.peers import check_peers
    from climstat.methods.scorecard.card import ScorecardOptions, scorecard

    scoring = scoring_options_from(settings)
    own = ScorecardOptions(weight=dict(settings.pop("weight")), **settings)
    own.check(bool(obs), scoring, bool(peers))
    others = read_peers([path for each in peers for path in each.given]) if peers else []
    if others:
        check_peers(others, job.selection.var)
    chosen = read_regions(regions)
    references = obs or [baseline_among(datasets, own.baseline)]
    observed = job.observed_by_season(references, datasets, seasons, chosen, observed=bool(obs))
    data = on_frames(datasets, observed, seasons, variability, job.workers, own.baseline)
    result = scorecard(data, regions=chosen, options=own, scoring=scoring, workers=job.workers)
    return among_peers(result, others)
