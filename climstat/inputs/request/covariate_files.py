"""What --covariate names: a file and perhaps a series in it, or the samples' own mean."""

from pathlib import Path
from typing import Literal, NamedTuple

from climstat.inputs.request.datasets import Source, matches, parse_source

COVARIATE_FORM = "FILE[:VAR]|mean"


class CovariateFile(NamedTuple):
    source: Source
    variable: str
    """Empty for the only one."""


def parse_covariate(text: str, base: Path = Path()) -> CovariateFile | Literal["mean"]:
    """A path that exists as typed is taken whole. A file that is called mean is written ./mean."""
    if text.strip().lower() == "mean":
        return "mean"
    path, _, variable = text.rpartition(":")
    if not path or matches(text, base):
        path, variable = text, ""
    return CovariateFile(parse_source(path, base), variable.strip())
