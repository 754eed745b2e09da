"""`climstat tune`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job
from climstat.cli import options
from climstat.cli.command import Pooling
from climstat.cli.options import FILE, Parsed
from climstat.cli.scoring import SeasonalCommand, scoring_options, scoring_options_from, seasons_option
from climstat.common.parsing import parse_named_number
from climstat.errors import ClimstatError
from climstat.inputs.request.constraint import ConstraintRequest, parse_bounds
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.demands import Demands
from climstat.inputs.request.season import Season
from climstat.inputs.request.variable import distinct
from climstat.outputs.headline import Headline, named

if TYPE_CHECKING:
    import xarray as xr

#: Earlier releases stored no RMSE index or trade-offs, and gave a large ensemble's emulator fewer terms.
_DEFINITIONS = {"emulator": 1}


class _Tune(SeasonalCommand):
    def check_member(self, params: dict[str, Any], run: Source) -> None:
        from climstat.api.scoring import check_constrained
        from climstat.inputs.tables.csv_files import read_parameters

        listed = {str(label).casefold() for label in read_parameters(params["params"])["run"].values}
        if run.label.casefold() not in listed:
            raise ClimstatError(f"the run has no row in {params['params']}", "Give it one under its label")
        if requests := params["constrain"]:
            check_constrained(run, [request.among(distinct(params["var"])).variable for request in requests])


def _headline(result: "xr.Dataset") -> Headline:
    best = {f"best_{name}": value for name, value in zip(result["parameter"].values, result["best"].values)}
    figures = named(result, "predicted_score reachable_fraction holdout_skill") | best
    figures |= named(result, "predicted_rmse_index")
    caveats = []
    if "constraints_met" in result:
        means = result["predicted_mean"][result["constraint_probability"].notnull()]
        figures |= {f"predicted_mean_{name}": mean for name, mean in zip(means["field"].values, means.values)}
        if not result["constraints_met"]:
            caveats.append("no setting meets the constraints")
    if fields := result.attrs.get("fields_left_out"):
        caveats.append(f"tuned without {fields}")
    return Headline(figures, "; ".join(caveats))


# fmt: off
@click.command(
    "tune",
    cls=_Tune,
    position=20,
    short_help="Find the best parameters, and which to run next.",
    headline=_headline,
    pooling=Pooling(fewest_runs=4),
    demands=lambda params: Demands(copies=2, read_apart=tuple(own.variable for own in params["constrain"])),
    definitions=lambda _: _DEFINITIONS,
    without=("season",),
    further_tables=("next", "tradeoffs", "references"),
)
@options.runs("RUN...")
@options.observations
@click.option("--params", type=FILE, metavar="CSV", required=True,
              help="A column run with the runs' labels, and one for each parameter.")
@seasons_option
@click.option("--bounds", type=Parsed("NAME=LOW:HIGH", parse_bounds), multiple=True,
              help="The values that a parameter may take. Repeatable. [default: its range in --params]")
@click.option("--log", metavar="NAME", multiple=True, help="A parameter on a logarithmic scale. Repeatable.")
@click.option("--objective", type=click.Choice(["score", "rmse", "cost"]), default="score", show_default=True,
              help="Minimise the score, the RMSE index, or the cost of Nosedal-Sanchez et al. (2016).")
@click.option("--weight", type=Parsed("FIELD=W", parse_named_number), multiple=True,
              help="A field's weight in the score and the RMSE index. [default: 1 for each]")
@click.option("--constrain", type=Parsed("NAME=LOW:HIGH", ConstraintRequest.parse), multiple=True,
              help="Keep a field's annual area mean in a range, as in toa_net=-0.5:0.5. NAME may be a "
                   "sum, such as rsut+rlut. It needs no observations. Repeatable.")
@click.option("--suggest", type=click.IntRange(0), default=0, metavar="N",
              help="Settings to run next: the best, and other plausible ones. -o writes NAME.next.csv.")
@scoring_options
def command(
    job: Job,
    datasets: list[Source],
    obs: list[Source],
    params: Path,
    seasons: list[Season],
    bounds: list[tuple[str, tuple[float, float]]],
    weight: list[tuple[str, float]],
    constrain: list[ConstraintRequest],
    variability: Source | None,
    **settings: Any,
) -> "xr.Dataset":
    """Find the parameters that bring a model closest to the observations.

    Each RUN has a row in --params. An emulator learns from them what each parameter does to each
    field, and gives the best setting, what is still plausible, and how much of the error no setting
    can remove. Without --var, it takes every field that all datasets have.

    \b
    Example:
      climstat tune demo/runs/* --obs demo/obs --params demo/params.csv \\
        --var psl --var pr --suggest 3 -o out/tune.nc
    """
    from climstat.api.scoring import constraints_on, on_frames
    from climstat.inputs.tables.csv_files import read_parameters
    from climstat.methods.tuning.tune import TuningOptions, tune

    scoring = scoring_options_from(settings)
    own = TuningOptions(bounds=dict(bounds), weight=dict(weight), seed=job.seed, **settings)
    table = read_parameters(params)
    observed = job.observed_by_season(obs, datasets, seasons, ())
    constraints, constrained_runs = constraints_on(constrain, datasets, observed, job.workers)
    return tune(
        on_frames(datasets, observed, seasons, variability, job.workers, only_counted=True),
        params=table,
        options=own,
        scoring=scoring,
        constraints=constraints,
        constrained_runs=constrained_runs,
        workers=job.workers,
    )
