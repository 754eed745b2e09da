"""What `surrogate-sample` and `tail-prob` share: the fitting options, and members or a model."""

from pathlib import Path
from typing import Any

import click

from climstat.api.job import Job
from climstat.cli import options
from climstat.cli.options import FILE, Number, Parsed
from climstat.inputs.request.covariate_files import COVARIATE_FORM, parse_covariate
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.demands import Demands

_FAMILIES = ("normal", "lognormal", "gennormal", "gamma", "gev")

# fmt: off
fitting = options.together(
    options.runs("[MEMBER...]", required=False),
    click.option("--model", type=FILE, metavar="RESULT.nc", help="An earlier result, instead of members."),
    click.option("--marginal", type=click.Choice(["pooled", *_FAMILIES]), metavar="NAME",
                 help="pooled (the default), which borrows across cells and allows for its own error; or a "
                 f"family for each cell: {', '.join(_FAMILIES)}."),
    click.option("--fit", type=click.Choice(["ml", "moments", "lmoments"]),
                 help="For a named family. [default: ml]"),
    click.option("--variance", type=Number(0, 1, min_open=True),
                 help="Keep the modes that hold this share. [default: 1]"),
    click.option("--each-month", is_flag=True, help="Take each month of the season as a sample."),
    click.option("--detrend", is_flag=True, help="Take out each cell's trend first."),
    click.option("--covariate", type=Parsed(COVARIATE_FORM, parse_covariate, with_path=True),
                 help="Instead, let the climate follow a yearly series (CSV or NetCDF), such as global "
                 "temperature; or the data's own smoothed area mean."),
    click.option("--at-year", type=int, metavar="YEAR",
                 help="With --detrend or --covariate: the year whose climate is meant. [default: the last]"),
)
# fmt: on


def definitions(params: dict[str, Any]) -> dict[str, int]:
    """Format 1 may hold results of another default marginal, and for another year of a trend."""
    by_default = not (params["marginal"] or params["fit"] or params["model"])
    if by_default or params["marginal"] == "pooled":
        return {"marginal": 2}
    return {"marginal": 1} if params["detrend"] else {}


def demands(params: dict[str, Any]) -> Demands:
    """A map has a probability or a level, and its two bounds, for each question. A ratio adds nine."""
    thresholds = sum(map(len, (*params.get("above", ()), *params.get("below", ()))))
    questions = thresholds + len(params.get("return_period", ()))
    mapped = params.get("stat") == "cell" and not params["point"]
    compared = params.get("against_year") is not None
    copies = 2 + bool(params.get("covariate")) + compared
    maps = (12 if compared else 3) * questions if mapped else 0
    return Demands(copies=copies * max(1, len(params["datasets"])), maps=maps)


def arguments(
    job: Job, datasets: list[Source], model: Path | None, each_month: bool, detrend: bool, **settings: Any
) -> dict[str, Any]:
    """The arguments for either method."""
    if bool(datasets) == bool(model):
        raise click.UsageError("Give either MEMBER datasets or --model.")
    from climstat.api.surrogate import series_of, stored_model

    settings |= {"detrend": detrend or None, "seed": job.seed, "workers": job.workers}
    settings["covariate"] = series_of(settings["covariate"])
    if model:
        return settings | {"model": stored_model(model, job.selection, each_month)}
    return settings | {"members": job.members(datasets, each_month)}
