"""`climstat timeseries`."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job, Observations
from climstat.cli import options
from climstat.cli.command import ResultCommand, start_blas
from climstat.cli.options import DATASET, Parsed
from climstat.common.area_series import RANGE_FORM, AllowedRange
from climstat.inputs.request.datasets import Source, with_unique_labels
from climstat.outputs.headline import Headline
from climstat.parallel.tasks import SERIAL, Workers

if TYPE_CHECKING:
    import xarray as xr

#: A ledger lists the figures of up to so many of a run's series, those of the first regions first.
_MOST_LISTED = 10


class _Timeseries(ResultCommand):
    def produce(
        self,
        params: dict[str, Any],
        words: Sequence[str],
        workers: Workers,
        observations: Observations | None = None,
    ) -> "xr.Dataset":
        """Files of area means are recognised first, so that --each finds the runs in them too."""
        start_blas()
        from climstat.inputs.series import with_series_placed

        datasets = tuple(map(with_series_placed, params["datasets"]))
        return super().produce(params | {"datasets": datasets}, words, workers)

    def shared_observations(self, job: Job, params: dict[str, Any], run: Source) -> Any:
        """None, as they are read beside each run, over the cells that the two share."""

    def check_alone(self, params: dict[str, Any], run: Source) -> None:
        """Runs share no grid and no years, so one that a recipe can read alone can join its pool."""
        self.produce(params | {"datasets": (run,), "baseline": None, "output": None}, [], SERIAL)

    def of_own_run(self, pair: "xr.Dataset", run: str) -> "xr.Dataset":
        """In a recipe the baseline has its own result, so its verdict and its check are not this run's."""
        from climstat.methods.timeseries.verdicts import summary, with_failures_of

        return with_failures_of(pair, [run]).assign_attrs(own_run=run, summary=summary(pair, run))


def _headline(result: "xr.Dataset") -> Headline:
    drifting = (result["drifts"] == 1) | (result["drifts_lately"] == 1)
    if result.sizes["run"] > 1 and "own_run" not in result.attrs:
        return Headline(
            {"runs": result.sizes["run"], "runs_drifting": drifting.any(("field", "region")).sum()}
        )
    label = result.attrs.get("own_run", result["run"].values[0])
    run = result.sel(run=label)
    fields = run["field"].values
    verdict = " ".join(fields[drifting.sel(run=label).any("region").values]) or "none"
    figures = {"n_years": run["n_years"].max(), "drift": verdict if run["drifts"].notnull().any() else None}
    for region, field in list(product(run["region"].values, fields))[:_MOST_LISTED]:
        own = run.sel(field=field, region=region)
        series = field if run.sizes["region"] == 1 else f"{field}_{region}"
        names = [name for name in ("mean", "trend", "mean_change", "mean_bias") if name in own]
        figures |= {f"{name}_{series}": own[name] for name in names}
    return Headline(figures)


# fmt: off
@click.command(
    "timeseries",
    cls=_Timeseries,
    position=17,
    short_help="Follow area means through time: is a run in balance, or drifting?",
    headline=_headline,
    without=("reduce",),
    further_tables=("series", "cycle"),
)
@options.runs("RUN...")
@click.option("--region", "regions", type=options.REGION, multiple=True,
              help="global, tropics, nh, sh, land, ocean, arctic, nino34 or any other region that scorecard "
                   "takes; a box such as sahel=10:20,-20:40; or one region, or all, of a GeoJSON file, a "
                   "shapefile or a NetCDF mask. Repeatable. [default: the whole domain]")
@click.option("--obs", type=DATASET, multiple=True,
              help="Observations, as a record or a climatology. Runs are then averaged over the cells that "
                   "both have. Repeat for fields from several products.")
@click.option("--baseline", metavar="LABEL", help="The run to test the others' means against.")
@click.option("--integrate", metavar="NAME", multiple=True,
              help="Take this field's area integral, as for the area of sea ice. Repeatable.")
@click.option("--latest", type=click.IntRange(4), metavar="YEARS",
              help="The length of a run's latest part. [default: its second half, but at least 10 years]")
@click.option("--fail-outside", type=Parsed(RANGE_FORM, AllowedRange.parse), multiple=True,
              help="Exit 3 if a run's mean of its last ten years is outside this range, in the field's unit. "
                   "Either end may be left out. Repeatable.")
def command(job: Job, datasets: list[Source], obs: list[Source], **settings: Any) -> "xr.Dataset":
    """Follow area means through time: is a run in balance, and does it drift?

    Each field has its mean, its trend and a verdict on drift, for the whole run and for its latest
    part; and its annual cycle and the size of its anomalies. Errors allow for serial correlation.
    Without --var, the fields are those of toa_net, tas (or else tos or ts), pr, swcre and lwcre that
    a run has. Each RUN is a file, a directory or a quoted glob, optionally as LABEL=PATH, and holds
    maps on any grid or area means.

    \b
    Example:
      climstat timeseries demo/runs/c2_k*.nc --obs demo/obs --baseline c2_k1 \\
        --fail-outside tas=284:289 -o out/series.nc
    """
    from climstat.api.timeseries import of_sources

    return of_sources(datasets, with_unique_labels(obs), job.selection, workers=job.workers, **settings)
