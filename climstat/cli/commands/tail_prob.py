"""`climstat tail-prob`."""

from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job
from climstat.cli import surrogate
from climstat.cli.command import ResultCommand
from climstat.cli.options import Number, Parsed
from climstat.common.parsing import parse_numbers
from climstat.outputs.headline import Headline, named

if TYPE_CHECKING:
    import xarray as xr


def _thresholds(text: str) -> tuple[float, ...]:
    numbers = parse_numbers(text, "a number or FIRST:LAST:COUNT", ":", counts=(1, 3))
    if len(numbers) == 1:
        return numbers
    first, last, count = numbers
    if count % 1 or not 2 <= count <= 1000:
        raise ValueError(f"the COUNT in {text!r} is not a whole number from 2 to 1000")
    return tuple(float(f"{first + (last - first) * i / (count - 1):.12g}") for i in range(int(count)))


THRESHOLDS = Parsed("X|A:B:COUNT", _thresholds)


def _headline(result: "xr.Dataset") -> Headline:
    """The rarest event that was asked about."""
    if "median_probability_ratio" in result:
        compared = "median_probability_ratio mean_level_change"
    else:
        compared = "probability_ratio ratio_lower ratio_upper level_change"
    if "return_level" in result:
        found = "mean_return_level" if "mean_return_level" in result else "return_level lower upper"
        return Headline(named(result.isel(return_period=-1), f"return_period {found} {compared}"))
    rarest = result.isel(threshold=-1 if result.attrs["side"] == "above" else 0)
    found = "mean_probability" if "mean_probability" in result else "probability lower upper"
    return Headline(named(rarest, f"threshold {found} {compared}"))


# fmt: off
@click.command(
    "tail-prob",
    cls=ResultCommand,
    position=60,
    short_help="Estimate the probability of a rare event.",
    headline=_headline,
    without=("obs_period",),
    definitions=surrogate.definitions,
    demands=surrogate.demands,
)
@click.option("--above", type=THRESHOLDS, multiple=True, help="A threshold, or a range of them. Repeatable.")
@click.option("--below", type=THRESHOLDS, multiple=True, help="The same, for the lower tail.")
@click.option("--return-period", type=Number(0, min_open=True), multiple=True, metavar="YEARS",
              help="Instead, find the level that is passed this seldom. Repeatable.")
@click.option("--tail", type=click.Choice(["upper", "lower"]),
              help="Of a return level. [default: upper; lower for a minimum]")
@click.option("--sigma", is_flag=True, help="Thresholds are standard deviations from the mean.")
@click.option("--stat", type=click.Choice(["cell", "max", "min", "mean"]), default="cell", show_default=True,
              help="A map of cells, or a statistic of the region.")
@click.option("--point", type=Parsed("LAT,LON", lambda text: parse_numbers(text, "LAT,LON", ",")),
              help="Only the nearest valid cell.")
@click.option("--credible", type=Number(0, 1, max_open=True), default=0.9, show_default=True,
              help="The level of intervals; 0 skips them.")
@click.option("--samples", type=click.IntRange(100), default=20_000, show_default=True, metavar="N",
              help="Draws for a regional statistic.")
@surrogate.fitting
@click.option("--against-year", type=int, metavar="YEAR",
              help="With --detrend or --covariate: compare the event's probability and level with those in "
                   "this year's climate.")
def command(
    job: Job,
    above: list[tuple[float, ...]],
    below: list[tuple[float, ...]],
    return_period: tuple[float, ...],
    **settings: Any,
) -> "xr.Dataset":
    """Estimate the probability of a rare event, with an interval; or a return level.

    The event is that a cell, or the region's max, min or mean, passes a threshold in one year's
    season. Thresholds are in the field's unit (mm/day for precipitation), or in --units.

    \b
    Example:
      climstat tail-prob demo/obs --var pr --season JJA --each-month \\
        --point 5,135 --above 8:16:5 -o out/wet.nc
    """
    if bool(above) + bool(below) + bool(return_period) != 1:
        raise click.UsageError("Give either --above or --below, or else --return-period.")
    if settings["tail"] and not return_period:
        raise click.UsageError("--tail goes with --return-period.")
    if settings["point"] and settings["stat"] != "cell":
        raise click.UsageError("Give either --point or a regional --stat.")
    from climstat.methods.surrogate.tail import tail_prob

    return tail_prob(
        above=[value for values in above for value in values] or None,
        below=[value for values in below for value in values] or None,
        return_period=return_period or None,
        **surrogate.arguments(job, **settings),
    )
