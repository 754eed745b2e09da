"""`climstat tune`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from climstat.cli import options
from climstat.cli.command import Pooling
from climstat.cli.job import Job, Observations
from climstat.cli.options import FILE, Parsed
from climstat.cli.scoring import SeasonalCommand, scoring_options, scoring_options_from, seasons_option
from climstat.common.parsing import parse_assignment, parse_numbers
from climstat.errors import ClimstatError
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.demands import Demands
from climstat.inputs.request.season import Season
from climstat.outputs.headline import Headline, named

if TYPE_CHECKING:
    import xarray as xr


class _Tune(SeasonalCommand):
    def shared_observations(self, job: Job, params: dict[str, Any], run: Source) -> Observations:
        return job.observed_by_season(params["obs"], [run], params["seasons"], (), comprehensive=False)

    def check_member(self, params: dict[str, Any], run: Source) -> None:
        from climstat.inputs.tables.csv_files import read_parameters

        listed = {str(label).casefold() for label in read_parameters(params["params"])["run"].values}
        if run.label.casefold() not in listed:
            raise ClimstatError(f"the run has no row in {params['params']}", "Give it one under its label")


def _bounds(text: str) -> tuple[str, tuple[float, float]]:
    name, limits = parse_assignment(text)
    low, high = parse_numbers(limits, "LOW:HIGH", ":")
    return name, (low, high)


def _headline(result: "xr.Dataset") -> Headline:
    best = {f"best_{name}": value for name, value in zip(result["parameter"].values, result["best"].values)}
    return Headline(named(result, "predicted_score reachable_fraction holdout_skill") | best)


# fmt: off
@click.command(
    "tune",
    cls=_Tune,
    position=20,
    short_help="Find the best parameters, and which to run next.",
    headline=_headline,
    pooling=Pooling(fewest_runs=4),
    demands=lambda _: Demands(copies=2),
    without=("season",),
    further_tables=("next",),
)
@options.runs("RUN...")
@options.observations
@click.option("--params", type=FILE, metavar="CSV", required=True,
              help="A column run with the runs' labels, and one for each parameter.")
@seasons_option
@click.option("--bounds", type=Parsed("NAME=LOW:HIGH", _bounds), multiple=True,
              help="The values that a parameter may take. Repeatable. [default: its range in --params]")
@click.option("--log", metavar="NAME", multiple=True, help="A parameter on a logarithmic scale. Repeatable.")
@click.option("--objective", type=click.Choice(["score", "cost"]), default="score", show_default=True,
              help="Minimise the score, or the cost of Nosedal-Sanchez et al. (2016).")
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
    variability: Source | None,
    **settings: Any,
) -> "xr.Dataset":
    """Find the parameters that bring a model closest to the observations.

    Each RUN has a row in --params. An emulator learns from them what each parameter does to each
    field, and gives the best setting, what is still plausible, and how much of the error no setting
    can remove.

    \b
    Example:
      climstat tune demo/runs/* --obs demo/obs --params demo/params.csv \\
        --var psl --var pr --suggest 3 -o out/tune.nc
    """
    from climstat.api.scoring import on_frames
    from climstat.inputs.tables.csv_files import read_parameters
    from climstat.methods.tuning.tune import tune

    table = read_parameters(params)
    observed = job.observed_by_season(obs, datasets, seasons, (), comprehensive=False)
    return tune(
        on_frames(datasets, observed, seasons, variability, job.workers),
        params=table,
        bounds=dict(bounds),
        options=scoring_options_from(settings),
        seed=job.seed,
        workers=job.workers,
        **settings,
    )
