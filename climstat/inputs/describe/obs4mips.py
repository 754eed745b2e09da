"""Which product a file of obs4MIPs belongs to, and which of a product's files to read.

The data specifications put a file at ``obs4MIPs/INSTITUTION/SOURCE/FREQUENCY/VARIABLE/GRID/vYYYYMMDD/``, and
name it ``VARIABLE_FREQUENCY_SOURCE_VARIANT_GRID_DATES.nc``. The PCMDI Metrics Package keeps such names under
other folders, may have the version in them, and marks its climatologies with ``AC`` or a season. Files that
are named otherwise, as those of the first specifications are, have ``source_id`` among their attributes.
"""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from climstat.inputs.formats.files import origin_of
from climstat.inputs.request.datasets import GRIB_SUFFIXES

#: From the best for seasonal means to the worst. `monC` is a monthly climatology.
_FREQUENCIES = ("mon", "monC", "day", "6hr", "6hrPt", "3hr", "3hrPt", "1hr", "1hrPt", "1hrCM", "yr", "fx")
#: The same for a season's extremes.
_FOR_EXTREMES = (*_FREQUENCIES[2:9], *_FREQUENCIES[:2], *_FREQUENCIES[9:])
_FREQUENCY = f"(?P<frequency>{'|'.join(_FREQUENCIES)})"
_GRID = r"(?P<grid>g[nrm][0-9a-z-]*|[\dp]+x[\dp]+)"
_NAME = re.compile(rf"(?P<variable>[^_]+)_{_FREQUENCY}_(?P<source>[^_]+)_(?P<variant>[^_]+)_{_GRID}[_.]")
_FOLDERS = re.compile(rf"/(?P<source>[^/]+)/{_FREQUENCY}/(?P<variable>[^/]+)/{_GRID}/(v\d{{8}}|latest)$")
_VERSION = re.compile(r"(?<![^/._])(v\d{8}|latest)(?![^/._])")
_AVERAGE = re.compile(r"[._](AC|DJF|MAM|JJA|SON)[._]")


@dataclass(frozen=True)
class Identity:
    source: str
    """The product's ``source_id``."""
    variable: str
    frequency: str
    grid: str
    variant: str
    version: str
    average: str
    """``AC`` for a climatology of each month, ``seasons`` for that of a season, and else empty."""

    @property
    def edition(self) -> tuple[str, ...]:
        """Files of one variable are parts of one record if they agree in this."""
        return self.average, self.frequency, self.grid, self.variant, self.version


def identities(files: Sequence[Path]) -> dict[Path, Identity]:
    """Those of the files that are of obs4MIPs."""
    found = {}
    # Of the files that differ only in their dates, one is opened.
    attributes: dict[tuple[Path, str], dict[str, str]] = {}
    for file in files:
        folder = Path(os.path.abspath(file)).parent.as_posix()
        if named := _NAME.match(file.name) or _FOLDERS.search(folder):
            parts = named.groupdict()
        else:
            series = file.parent, re.sub(r"\d{4}[\d_-]*", "", file.name)
            if series not in attributes:
                attributes[series] = _by_attributes(file)
            parts = attributes[series]
        if not parts:
            continue
        version = _VERSION.search(f"{file.name}/{folder.rpartition('/')[2]}")
        average = _AVERAGE.search(file.name)
        found[file] = Identity(
            source=parts["source"],
            variable=parts["variable"],
            frequency=parts["frequency"],
            grid=parts["grid"],
            variant=parts.get("variant", ""),
            version=version[0] if version else "",
            average="" if not average else "AC" if average[1] == "AC" else "seasons",
        )
    return found


def _by_attributes(file: Path) -> dict[str, str]:
    if file.name.lower().endswith(GRIB_SUFFIXES):
        return {}
    with origin_of(file).open() as store:
        attrs = {name: str(value).strip() for name, value in store.attrs.items()}
    project = attrs.get("activity_id") or attrs.get("project_id", "")
    if project.lower() != "obs4mips" or not attrs.get("source_id"):
        return {}
    return {
        "source": attrs["source_id"],
        "variable": attrs.get("variable_id") or file.stem.partition("_")[0],
        "frequency": attrs.get("frequency", ""),
        "grid": attrs.get("grid_label", ""),
    }


def best_editions(known: dict[Path, Identity], extremes: bool) -> dict[Path, Identity]:
    """For each file, what is to be read of its product's variable: the file's own edition, or a better one.

    A record comes before a climatology, and monthly steps before others, unless ``extremes`` are wanted. Then
    comes the native grid, and then the latest version.
    """
    order = _FOR_EXTREMES if extremes else _FREQUENCIES

    def rank(each: Identity) -> tuple[object, ...]:
        frequency = order.index(each.frequency) if each.frequency in order else len(order)
        date = float("inf") if each.version == "latest" else int(each.version[1:] or 0)
        return each.average, frequency, each.grid != "gn", each.grid, -date, each.variant

    of_variable = defaultdict(list)
    for each in known.values():
        of_variable[each.source, each.variable].append(each)
    best = {key: min(own, key=rank) for key, own in of_variable.items()}
    return {file: best[each.source, each.variable] for file, each in known.items()}
