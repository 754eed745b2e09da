"""What `bias-hier` and `bias-st` share: the sampler's options."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job
from climstat.cli import options
from climstat.cli.options import Parsed, parse_shape
from climstat.common.parsing import parse_assignment, parse_named_number, parse_numbers
from climstat.inputs.request.datasets import Source
from climstat.outputs.headline import Headline, named

if TYPE_CHECKING:
    import xarray as xr


def _kernels(text: str, base: Path) -> int | tuple[int, int] | Path:
    if re.fullmatch(r"-?\d+", text):
        return parse_shape(f"{text}x1")[0]
    return parse_shape(text) if re.fullmatch(r"\d+[xX]\d+", text) else base / text


def _family(text: str) -> tuple[str, list[str]]:
    name, models = parse_assignment(text)
    return name, models.split(",")


KERNELS = Parsed("N|NLATxNLON|CSV", _kernels, with_path=True)
WIDTH = Parsed("KM[,KM]", lambda text: parse_numbers(text, "one or two widths in km", ",", counts=(1, 2)))

# fmt: off
sampling = options.together(
    options.runs("MODEL..."),
    options.observations,
    click.option("--kernels", type=KERNELS, help="About so many, a lattice, or a file of lat,lon."),
    click.option("--kernel-width", type=WIDTH,
                 help="North-south and east-west. [default: 0.7 of the spacing]"),
    click.option("--paper", is_flag=True, help="The published model and priors, which assume kelvin."),
    click.option("--prior", type=Parsed("NAME=VALUE", parse_named_number), multiple=True,
                 help="Change a prior."),
    click.option("--chains", type=click.IntRange(1), default=4, show_default=True, metavar="N"),
    click.option("--draws", type=click.IntRange(4), metavar="N",
                 help="Per chain. [default: until converged]"),
    click.option("--min-ess", type=click.IntRange(0), default=400, show_default=True, metavar="N",
                 help="The effective sample size that counts as converged."),
    click.option("--max-draws", type=click.IntRange(4), default=25_000, show_default=True, metavar="N",
                 help="Per chain, before giving up with exit code 3."),
)
families = options.together(
    click.option("--family", type=Parsed("NAME=A,B", _family), multiple=True,
                 help="Models that count as one. [default: those with similar biases]"),
    click.option("--independent", is_flag=True, help="Group no models into families."),
)
# fmt: on


def given_families(family: list[tuple[str, list[str]]]) -> dict[str, list[str]]:
    """A name that is repeated adds to its family."""
    given: dict[str, list[str]] = {}
    for name, models in family:
        given.setdefault(name, []).extend(models)
    return given


def headline(result: "xr.Dataset", bias: str) -> Headline:
    """``bias`` names the map whose peak is given."""
    peak = max(result[bias].min().item(), result[bias].max().item(), key=abs)
    convergence = {name: result.attrs[name] for name in ("max_rhat", "min_ess") if name in result.attrs}
    trend = named(result, "area_mean_trend p_trend")
    return Headline({"peak_bias": peak} | named(result, "holdout_rmse") | convergence | trend)


def arguments(
    job: Job, datasets: list[Source], obs: list[Source], prior: list[tuple[str, float]], **settings: Any
) -> dict[str, Any]:
    """The arguments for either method. Any path among the settings is a file of kernel centres."""
    from climstat.inputs.tables.csv_files import read_centres
    from climstat.methods.bias.common import check_length

    check_length(*(settings[name] for name in ("chains", "draws", "min_ess", "max_draws")))
    settings = {
        name: read_centres(value) if isinstance(value, Path) else value for name, value in settings.items()
    }
    models, observed = job.against(obs, datasets)
    return settings | {
        "models": models,
        "obs": observed,
        "prior": dict(prior),
        "seed": job.seed,
        "workers": job.workers,
    }
