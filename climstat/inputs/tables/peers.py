"""The RMSE of other models, from the PCMDI Metrics Package's mean-climate files or climstat's bundles."""

import json
import math
import os
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from climstat.common import units
from climstat.common.labels import listing, visible
from climstat.common.peers import Member, Peers, Years
from climstat.common.regions import Region, Span
from climstat.errors import ClimstatError
from climstat.inputs.request.season import Season
from climstat.inputs.request.variable import ZONAL_SUFFIX

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Tree = dict[str, Any]

_PCMDI_LAYOUT = ["model", "reference", "rip", "region", "statistic", "season"]
_BUNDLE_LAYOUT = ["model", "variable", "season", "region", "statistic"]
_WHAT_TO_GIVE = (
    "Give --peers the mean-climate JSON files of the PCMDI Metrics Package, or a bundle written by --cmec"
)
_GET_AGAIN = "Download or write the file again"
#: An RMSE as large as this comes from a fill value.
_FILL_VALUE = 1e15


def peer_files(paths: Paths) -> list[Path]:
    """Each file once. A folder stands for the JSON files in it."""
    files = []
    for path in _as_paths(paths):
        if not os.path.isdir(path):
            files.append(path)
        elif inside := sorted(path.glob("[!.]*.[jJ][sS][oO][nN]")):
            files += inside
        else:
            raise ClimstatError(f"{path}: no JSON file can be found in this folder", _WHAT_TO_GIVE)
    return list(dict.fromkeys(files))


def read_peers(paths: Paths) -> list[Peers]:
    """One entry for each file, field and reference product, in the order of the files."""
    found = []
    for given in _as_paths(paths):
        by_file = [_read(path) for path in peer_files(given)]
        # The PCMDI's own folders hold a few files without values, which do no harm beside the others.
        held = [peers for each in by_file if isinstance(each, list) for peers in each]
        if isinstance(by_file[0], ClimstatError) and not held:
            raise by_file[0]
        found += held
    return found


def _as_paths(paths: Paths) -> list[Path]:
    return list(dict.fromkeys(map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths)))


def _read(path: Path) -> list[Peers] | ClimstatError:
    """The error of a sound file that holds no RMSE is returned, and any other is raised."""
    tree = _load(path)
    layout = tree.get("json_structure") or _branch(tree, "DIMENSIONS").get("json_structure")
    if layout == _PCMDI_LAYOUT:
        found = list(_from_pcmdi(path, tree))
        lacking = (
            f"{path}: its rms_xy, the RMSE of a seasonal mean, is absent or NaN throughout",
            _WHAT_TO_GIVE,
        )
    elif layout == _BUNDLE_LAYOUT and _branch(tree, "SCHEMA").get("package") == "climstat":
        found = list(_from_bundle(path, tree))
        lacking = f"{path}: it holds no value of rmse", "Write the bundle from a scorecard that has --obs"
    else:
        nesting = f" (it nests as {visible(listing(layout, 8))})" if isinstance(layout, list) else ""
        raise ClimstatError(f"{path}: not a layout of metrics that can be read{nesting}", _WHAT_TO_GIVE)
    return found or ClimstatError(*lacking)


# --- JSON, any part of which may be absent or of the wrong kind


def _load(path: Path) -> Tree:
    try:
        with path.open("rb") as stream:
            start = stream.read(4096)
            # Anything else is refused unread, since it may be a large file of data.
            first = start.lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n")[:1]
            if first != b"{":
                problem = "not a JSON file of metrics" if start.strip() else "the file is empty"
                raise ClimstatError(f"{path}: {problem}", _WHAT_TO_GIVE)
            return dict(json.loads(start + stream.read(), parse_int=float))
    except OSError as error:
        raise ClimstatError(f"{path}: {error.strerror}", "Check the path and its permissions") from error
    except UnicodeDecodeError as error:
        raise ClimstatError(
            f"{path}: not in UTF-8, as JSON must be", "Save it as UTF-8, or download it again"
        ) from error
    except json.JSONDecodeError as error:
        raise ClimstatError(
            f"{path}: the JSON is damaged or cut short at line {error.lineno:,}", _GET_AGAIN
        ) from error
    except RecursionError:
        raise ClimstatError(f"{path}: the JSON nests too deeply to be metrics", _WHAT_TO_GIVE) from None


def _branch(tree: Tree, *keys: str) -> Tree:
    """It is empty if there is none."""
    for key in keys:
        found = tree.get(key)
        tree = found if isinstance(found, dict) else {}
    return tree


def _branches(tree: Tree) -> Iterator[tuple[str, Tree]]:
    for key, branch in tree.items():
        if isinstance(branch, dict) and key != "attributes":
            yield key, branch


def _text(tree: Tree, key: str) -> str:
    """In the CMEC form of a file, what describes a branch is under ``attributes``."""
    found = tree.get(key, _branch(tree, "attributes").get(key))
    return visible(found.strip()) if isinstance(found, str) else ""


def _number(value: object) -> float | None:
    """The PCMDI package writes its numbers as text."""
    try:
        return float(value) if isinstance(value, str | float) else None
    except ValueError:
        return None


@dataclass
class _Errors:
    """The RMSEs of one field against one reference, as they are gathered."""

    path: Path
    values: dict[tuple[str, str], dict[Member, float]] = field(default_factory=lambda: defaultdict(dict))
    with_gaps: dict[str, None] = field(default_factory=dict)
    """The models that have NaN, which is what the PCMDI package writes where it fails."""

    def add(self, member: Member, season: str, region: str, value: object) -> None:
        number = math.nan if value is None else _number(value)
        if number is None or number < 0 or number >= _FILL_VALUE:
            place = visible(f"{member.model} in {season} {region}")
            shown = "not a number" if number is None else f"{number:.3g}"
            raise ClimstatError(
                f"{self.path}: the RMSE of {place} is {shown}, which no RMSE can be",
                f"{_GET_AGAIN}, or remove that model from a copy of it",
            )
        if math.isnan(number):
            self.with_gaps[member.model] = None
        else:
            self.values[season, region][member] = number

    @property
    def remarks(self) -> tuple[str, ...]:
        if not self.with_gaps:
            return ()
        return (f"{self.path}: some RMSEs of {listing(self.with_gaps, 3)} are NaN, and are left out",)


def _spacing(text: str) -> tuple[float, float] | None:
    """The spacing in latitude and longitude that a text names.

    >>> _spacing("pr.regrid2.2p5x2p5.v1.json"), _spacing("pr_1x1.25_regrid2"), _spacing("pr.json")
    ((2.5, 2.5), (1.0, 1.25), None)
    """
    found = re.search(r"(?<![^\W_])(\d{1,2}(?:[.p]\d+)?)x(\d{1,2}(?:[.p]\d+)?)(?!\d)", text)
    return (float(found[1].replace("p", ".")), float(found[2].replace("p", "."))) if found else None


# --- The PCMDI Metrics Package

#: The package's own boxes, as latitudes and longitudes. Each may also follow ``land_`` or ``ocean_``.
_BOXES: dict[str, tuple[Span, Span]] = {
    "global": ((-90, 90), (0, 360)),
    "NHEX": ((30, 90), (0, 360)),
    "SHEX": ((-90, -30), (0, 360)),
    "TROPICS": ((-30, 30), (0, 360)),
    "90S50S": ((-90, -50), (0, 360)),
    "50S20S": ((-50, -20), (0, 360)),
    "20S20N": ((-20, 20), (0, 360)),
    "20N50N": ((20, 50), (0, 360)),
    "50N90N": ((50, 90), (0, 360)),
    "50S50N": ((-50, 50), (0, 360)),
    "CONUS": ((24.7, 49.4), (-124.78, -66.92)),
}
#: The package gives this region the latitudes 30N to 30N.
_MISDEFINED = "ocean_TROPICS"
#: By the land fraction, in per cent, with which a file defines a region.
_SURFACES = {None: "", 100.0: "land", 0.0: "ocean"}
#: Many files give their unit as N/A. The package works in the units of CMIP.
_CMIP_UNITS = {
    "K": "ta tas tasmax tasmin ts",
    "Pa": "ps psl tauu tauv",
    "m": "zg",
    "m s-1": "sfcWind ua uas va vas",
    "kg m-2": "prw",
    "kg m-2 s-1": "pr",
    "W m-2": "hfls hfss rlds rltcre rlus rlut rlutcs rsds rsdscs rsdt rstcre rsus rsut rsutcs rt",
}
#: No RMSE of precipitation is as large as this in kg m-2 s-1, nor as small in mm/day.
_PRECIPITATION_DIVIDE = 2e-3
#: A level is in Pa if it is above this.
_HIGHEST_HPA = 1100
_FILE_NAME = "InputClimatologyFileName"
_SEASONS = ("ann", "djf", "mam", "jja", "son")
_MONTHS = [Season((month,)).name for month in range(1, 13)]


def _from_pcmdi(path: Path, tree: Tree) -> Iterator[Peers]:
    name, hpa = _variable(path, _branch(tree, "Variable"))
    models = dict(_branches(_branch(tree, "RESULTS")))
    usual_unit = next((unit for unit, names in _CMIP_UNITS.items() if name in names.split()), "")
    references = dict.fromkeys(key for model in models.values() for key, _ in _branches(model))
    for key in sorted(references, key=lambda key: key != "default"):
        errors = _Errors(path)
        observed_sd: dict[tuple[str, str], float] = {}
        file_names = []
        for model, about in models.items():
            for variant, run in _branches(_branch(about, key)):
                file_names.append(_text(run, _FILE_NAME) or _text(about, _FILE_NAME))
                unit = units.canonical(_text(about, "units")) or usual_unit
                member = Member(visible(model), variant, _unit_of_rmse(name, unit, run))
                for region, found in _branches(run):
                    for season, value in _by_season(_branch(found, "rms_xy")):
                        errors.add(member, season, region, value)
                    for season, value in _by_season(_branch(found, "std-obs_xy")):
                        if (sd := _number(value)) and math.isfinite(sd):
                            observed_sd.setdefault((season, region), sd)
        if not errors.values:
            continue
        product = _branch(tree, "References", key)
        sources = (_text(_branch(model, key), "source") for model in models.values())
        definitions = {region: _region(region, tree) for _, region in errors.values}
        yield Peers(
            str(path),
            name,
            dict(errors.values),
            {region: definition for region, definition in definitions.items() if definition},
            hpa=hpa,
            reference=next(filter(None, sources), _text(product, "RefName") or _text(product, "filename")),
            years=Years(_commonest_years(file_names), _commonest_years([_text(product, "period")])),
            grid=_spacing(_text(_branch(tree, "GridInfo"), "GridName")) or _spacing(path.name),
            observed_sd=observed_sd,
            remarks=errors.remarks,
        )


def _variable(path: Path, variable: Tree) -> tuple[str, float | None]:
    """Its name, and its level in hPa."""
    named = re.fullmatch(r"(.+?)(?:[-_](\d{1,4}))?", _text(variable, "id"))
    if not named:
        raise ClimstatError(f"{path}: it does not name its variable, as Variable.id", _WHAT_TO_GIVE)
    stated = variable.get("level")
    if stated is None:
        return named[1], float(named[2]) if named[2] else None
    level = _number(stated)
    if level is None or not 0 < level <= 100 * _HIGHEST_HPA:
        raise ClimstatError(f"{path}: its level, {stated!r:.30}, is not a pressure", _GET_AGAIN)
    # A level in Pa that could also be one in hPa is told by the file's name, such as ta-10.json.
    in_pascals = level > _HIGHEST_HPA or re.search(rf"[-_]{level / 100:g}[._]", path.name)
    return named[1], level / 100 if in_pascals else level


def _by_season(statistic: Tree) -> Iterator[tuple[str, object]]:
    for season in _SEASONS:
        if season in statistic:
            yield season.upper(), statistic[season]
    months = statistic.get("CalendarMonths")
    if isinstance(months, list) and len(months) == len(_MONTHS):
        yield from zip(_MONTHS, months)


def _unit_of_rmse(name: str, unit: str, run: Tree) -> str:
    """The package gives precipitation in mm/day, but records the unit that the model's file had."""
    if name != "pr" or units.conversion(unit, "kg m-2 s-1") != units.NO_CHANGE:
        return unit
    seasons = (each for _, found in _branches(run) for each in _by_season(_branch(found, "rms_xy")))
    values = [number for _, value in seasons if (number := _number(value)) and number > 0]
    return unit if values and statistics.median(values) < _PRECIPITATION_DIVIDE else units.PRECIPITATION_UNIT


def _commonest_years(texts: Iterable[str]) -> str:
    """Of periods such as 198101-200512."""
    periods = (re.search(r"(?<!\d)(\d{4})(?:\d\d)?-(\d{4})(?:\d\d)?(?!\d)", text) for text in texts)
    counts = Counter(f"{period[1]}-{period[2]}" for period in periods if period)
    return counts.most_common(1)[0][0] if counts else ""


def _region(name: str, tree: Tree) -> Region | None:
    """As the file defines it, and else as the package does. Other names, like NHEX_land, are undefined."""
    stated = _branch(tree, "RegionalMasking", name)
    if "domain" in stated or "value" in stated:
        return _stated_region(name, stated)
    surface, _, box = name.partition("_")
    if surface not in ("land", "ocean"):
        surface, box = "", name
    box = "global" if box.lower() in ("", "global") else box
    if box not in _BOXES or name == _MISDEFINED:
        return None
    latitudes, longitudes = _BOXES[box]
    return Region(name, (latitudes,), longitudes, surface)


def _stated_region(name: str, stated: Tree) -> Region | None:
    """From text such as ``cdutil.region.domain(latitude=(30.0, 90))``."""
    domain = json.dumps(stated.get("domain", ""))
    number = r"(-?\d+\.?\d*)"
    spans = {
        axis: (float(first), float(last))
        for axis, first, last in re.findall(rf"(latitude|longitude)\W+?{number}, *{number}", domain)
    }
    surface = _SURFACES.get(_number(stated.get("value")))
    if surface is None or ("domain" in stated and not spans):
        return None
    south, north = sorted(spans.get("latitude", (-90, 90)))
    return Region(name, ((south, north),), spans.get("longitude", (0, 360)), surface)


# --- climstat's own bundles

_VARIANT = re.compile(r"r\d+i\d+p\d+(f\d+)?")
#: The words of a CMIP file's name that say nothing of the model: table, experiment, grid and period.
_NOT_THE_MODEL = re.compile(r"[AO]mon|historical|amip|g[nr]\d?|\d{4,8}-\d{4,8}(-clim)?")


def _model_and_variant(label: str, name: str) -> tuple[str, str]:
    """A run of the field ``name`` is an ensemble member if its label has a CMIP variant.

    >>> _model_and_variant("pr_Amon_CESM2_historical_r2i1p1f1_gn_185001-201412", "pr")[0]
    'CESM2'
    >>> _model_and_variant("tuned_2", "pr")
    ('tuned_2', '')
    """
    if not (variant := _VARIANT.search(label)):
        return label, ""
    words = (word.strip("-.") for word in re.split(r"[_/ ]|\.(?!\d)", label.replace(variant[0], "_")))
    kept = [word for word in words if word and word != name and not _NOT_THE_MODEL.fullmatch(word)]
    return "_".join(kept) or label, label


def _from_bundle(path: Path, tree: Tree) -> Iterator[Peers]:
    """Levels, extremes and sections are told only by the bundle's summary."""
    provenance = _branch(tree, "PROVENANCE")
    lines = _branch(tree, "NOTES").get("summary")
    summary = " ".join(map(str, lines)) if isinstance(lines, list) else ""
    reduction = re.search(r"\b(means|maxima|minima) of ", summary, re.IGNORECASE)
    grid = re.search(r"--grid[ =](\d+\.?\d*)(?!\S)", _text(provenance, "command"))
    extents = {
        region: _text(about, "extent") for region, about in _branches(_branch(tree, "DIMENSIONS", "region"))
    }
    for name, about in _branches(_branch(tree, "DIMENSIONS", "variable")):
        errors = _Errors(path)
        for label, run in _branches(_branch(tree, "RESULTS")):
            member = Member(*_model_and_variant(visible(label), name), _text(about, "units"))
            for season, regions in _branches(_branch(run, name)):
                for region, found in _branches(regions):
                    if "rmse" in found:
                        errors.add(member, season, region, found["rmse"])
        if not errors.values:
            continue
        level = re.search(rf"(?<!\S){re.escape(name)} at (\d+\.?\d*) hPa", summary)
        may_be_section = not level and "Sections are" in summary
        yield Peers(
            str(path),
            name,
            dict(errors.values),
            {region: extent for region, extent in extents.items() if extent},
            hpa=float(level[1]) if level else None,
            is_section=True if name.endswith(ZONAL_SUFFIX) else None if may_be_section else False,
            reduction=reduction[1].lower() if reduction else "means",
            reference=_text(about, "reference") or _text(provenance, "reference"),
            years=Years.parse(_text(provenance, "years_compared")),
            grid=(float(grid[1]), float(grid[1])) if grid else None,
            remarks=errors.remarks + _lacking_cells(path, tree),
        )


def _lacking_cells(path: Path, tree: Tree) -> tuple[str, ...]:
    runs = _branches(_branch(tree, "DIMENSIONS", "model"))
    if lacking := [visible(label) for label, about in runs if about.get("cells_lacking")]:
        return (f"{path}: the RMSE of {listing(lacking, 3)} leaves out some observed cells",)
    return ()
