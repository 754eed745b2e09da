"""What the commands that score runs share."""

from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job, Observations
from climstat.cli import options
from climstat.cli.command import ResultCommand
from climstat.cli.options import DATASET, Parsed
from climstat.common.parsing import parse_named_number
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.demands import CellLimit, Demands
from climstat.inputs.request.season import Season

if TYPE_CHECKING:
    from climstat.methods.scoring.reference import ScoringOptions

#: Stored scores of format 1 may lack the allowance for an observed trend, and the digest of their cells.
#: Their errors and tests may also lack what a long record shows of slow variability.
#: A recipe does such runs again. Those that have left it keep their ranks, as the score's definition stands.
SCORING_DEFINITIONS = {"comparison": 2}


def lattice_demands(params: dict[str, Any]) -> Demands:
    """A masked lattice is factorised, unless alpha is given."""
    from climstat.methods.scoring.covariance import MAX_MASKED_CELLS

    limit = CellLimit(MAX_MASKED_CELLS, "for a masked lattice", shared=False, of_masked_lattice=True)
    return Demands(copies=2 if "shape" in params else 3, limit=None if params.get("alpha") else limit)


class SeasonalCommand(ResultCommand):
    def shared_observations(self, job: Job, params: dict[str, Any], run: Source) -> Observations:
        from climstat.inputs.regions.files import read_regions

        regions = read_regions(params.get("regions", ()))
        return job.observed_by_season(params["obs"], [run], params["seasons"], regions)


class IndexedCommand(SeasonalCommand):
    """One that gives each run an RMSE index, or without observations compares it with a baseline."""

    def observed_sds(self, job: Job, params: dict[str, Any]) -> dict[tuple[str, str, str], float]:
        """What the index divides by in each field, season and region. That depends on no run."""
        from climstat.api.scoring import on_frames
        from climstat.inputs.regions.files import read_regions
        from climstat.methods.scorecard.card import observed_sds

        regions = read_regions(params["regions"])
        read = job.observed_by_season(params["obs"], params["obs"][:1], params["seasons"], regions)
        data = on_frames([], read, params["seasons"], params["variability"], job.workers)
        return dict(observed_sds(data, regions, scoring_options_from(dict(params))).items())


def scoring_options_from(settings: dict[str, Any]) -> "ScoringOptions":
    """Take the `scoring_options` out of a command's own, but for --variability, which is a dataset."""
    from climstat.methods.scoring.reference import ScoringOptions

    return ScoringOptions(
        dict(settings.pop("obs_error")), settings.pop("climatology_years"), settings.pop("whole_record")
    )


# fmt: off
seasons_option = click.option(
    "--season", "seasons", type=Parsed("SEASON", Season.parse), multiple=True,
    help="Repeatable. [default: those of ANN, DJF, MAM, JJA and SON that the data can supply]")

scoring_options = options.together(
    click.option("--variability", type=DATASET,
                 help="Yearly data, such as a control run, from which to take the internal variability."),
    click.option("--climatology-years", type=click.IntRange(1), metavar="N",
                 help="The years that a climatology averages. [default: 30, or the observations' if fewer]"),
    click.option("--obs-error", type=Parsed("NAME=SD", parse_named_number), multiple=True,
                 help="A field's observational error, in its unit."),
    click.option("--whole-record", is_flag=True,
                 help="Score each run against the mean of all observed years, even if they have a trend."),
)
