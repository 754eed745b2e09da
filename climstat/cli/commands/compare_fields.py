"""`climstat compare-fields`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job
from climstat.cli import options
from climstat.cli.command import Pooling, ResultCommand
from climstat.cli.options import DATASET, Number, Parsed
from climstat.common.labels import counted
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.demands import CellLimit, Demands
from climstat.inputs.request.selection import parse_map_or_region
from climstat.outputs.headline import Headline

if TYPE_CHECKING:
    import xarray as xr


def _regions(text: str, base: Path) -> int | str | tuple[Path, str]:
    return int(text) if text.isdecimal() else parse_map_or_region(text, base)


def _demands(params: dict[str, Any]) -> Demands:
    from climstat.methods.compare.compare import MAX_TESTS
    from climstat.methods.compare.pairing import MOST_CELLS, USUAL_CELLS

    fields = max(2, len(params["datasets"]))
    if isinstance(regions := params["regions"], int):
        limit = CellLimit(MOST_CELLS * regions, f"for {counted(regions, 'region')}", "Give more --regions")
    else:
        regions = MAX_TESTS // (math.comb(fields, 2) * params["permutations"]) + 1
        cells = regions * (MOST_CELLS if params["regions"] else USUAL_CELLS)
        limit = CellLimit(cells, "for so many pairs and permutations")
    return Demands(copies=2 * fields, limit=limit)


def _headline(result: "xr.Dataset") -> Headline:
    return Headline({"pairs": result.sizes["pair"], "pairs_differing": (result["verdict"] == "differ").sum()})


# fmt: off
@click.command(
    "compare-fields",
    cls=ResultCommand,
    position=90,
    demands=_demands,
    short_help="Test whether fields differ, where, and in what.",
    headline=_headline,
    pooling=Pooling(fewest_runs=2, fewest_shared_years=3),
    definitions=lambda params: {"p_overall": 2},
)
@options.runs("FIELD...")
@click.option("--target", type=DATASET, help="Compare the fields' residuals from this, and rank them.")
@click.option("--regions", type=Parsed("N|FILE[:VAR]|REGION", _regions, with_path=True),
              help="How many; a NetCDF map of their numbers; or as for scorecard's --region, such as all "
                   "those of a shapefile. [default: one for 170 cells]")
@click.option("--standardize", type=click.Choice(["pooled", "first", "each", "none"]), default="pooled",
              show_default=True, help="Whose mean and sd scale each cell.")
@click.option("--smoothness", type=Number(0, 10, min_open=True), default=0.5, show_default=True,
              help="Of the Matern covariance; 0.5 is exponential.")
@click.option("--prewhiten", is_flag=True,
              help="Take out serial correlation for Li and Smerdon's test, as the verdict always does.")
@click.option("--permutations", type=click.IntRange(19), default=999, show_default=True, metavar="N",
              help="Swaps for the overall test.")
def command(
    job: Job,
    datasets: list[Source],
    target: Source | None,
    regions: int | str | tuple[Path, str] | None,
    **settings: Any,
) -> "xr.Dataset":
    """Test whether fields differ, where, and in what.

    Every pair of FIELDs is tested over the years that all share: overall for mean, variance and
    spatial correlation, which gives the verdict, and in each region and year by the test of
    Li and Smerdon (2012).

    \b
    Example:
      climstat compare-fields demo/runs/c2_*.nc --var tas \\
        --target demo/obs --lat -50:50 -o out/alike.nc
    """
    from climstat.methods.compare.compare import compare_fields

    fields, reference, chosen = job.compared(datasets, target, regions)
    return compare_fields(fields, reference, regions=chosen, seed=job.seed, workers=job.workers, **settings)
