"""A scorecard as a metrics bundle of the Coordinated Model Evaluation Capabilities (CMEC).

The format is the Common Metric Output Format of the Earth System Metrics and Diagnostics Standards:
``RESULTS`` is a tree that nests as ``DIMENSIONS.json_structure`` says, with numbers for leaves.
"""

import json
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from climstat.common.statistics import REFERENCE_SPREAD, RMSE_BY_REFERENCE
from climstat.errors import ClimstatError
from climstat.outputs.atomic import check_writable, write_text
from climstat.version import VERSION

if TYPE_CHECKING:
    import xarray as xr

Tree = dict[str, object]

#: The scorecard's dimensions, by the names that other packages' bundles give them.
_DIMENSIONS = {"model": "run", "variable": "field", "season": "season", "region": "region"}
#: In the tree this key holds metadata, and so can name nothing else.
_RESERVED = "attributes"
_PROVENANCE = ("command", "history", "versions", "reference", "years_compared", "baseline")


def check_bundle_target(path: Path, others: Iterable[Path]) -> None:
    """Refuse, before the work is done, a path that cannot be written or is that of any of ``others``."""
    if path.is_dir() or path.suffix.lower() != ".json":
        raise ClimstatError(f"--cmec {path}: not a name for a JSON file", "Give one such as out/metrics.json")
    for other in others if path.exists() else ():
        if other.exists() and os.path.samefile(other, path):
            raise ClimstatError(f"--cmec {path} would overwrite the input {other}", "Choose another name")
    check_writable(path)


def save_cmec(result: "xr.Dataset", path: str | os.PathLike[str]) -> None:
    """Write a scorecard as a CMEC metrics bundle.

    Parameters
    ----------
    result
        That of `scorecard`, fresh or from `open_result`.
    path
        The JSON file.

    Examples
    --------
    >>> import json, pathlib, tempfile
    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> coords = {"year": range(2000, 2020), "lat": range(-50, 51, 10), "lon": range(0, 360, 30)}
    >>> obs = xr.DataArray(np.random.default_rng(0).normal(size=(20, 11, 12)), coords, name="tas")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "card.json")
    ...     climstat.save_cmec(climstat.scorecard({"warm": obs + 2}, obs), path)
    ...     round(json.loads(path.read_text())["RESULTS"]["warm"]["tas"]["ANN"]["domain"]["mean_bias"], 6)
    2.0

    References
    ----------
    The Common Metric Output Format of the Earth System Metrics and Diagnostics Standards.
    """
    write_text(Path(path), json.dumps(bundle(result), indent=1, allow_nan=False) + "\n")


def bundle(result: "xr.Dataset") -> Tree:
    """Every branch of the tree is there, but a missing statistic has no leaf."""
    import numpy as np

    if result.attrs.get("climstat_command") != "scorecard":
        raise ClimstatError("only a scorecard makes a CMEC bundle", "Give a result of `scorecard`")
    dims = tuple(_DIMENSIONS.values())
    labels = [result[dim].values.tolist() for dim in dims]
    if any(_RESERVED in names for names in labels):
        raise ClimstatError(
            f"CMEC keeps the name {_RESERVED!r} for itself", "Rename that run, field or region"
        )
    statistics = _statistics(result)
    sizes = {dim: result.sizes[dim] for dim in dims}
    values = np.stack([own.set_dims(sizes).values for own in statistics.values()], axis=-1).tolist()
    described = {own: _members(result, dim) for own, dim in _DIMENSIONS.items()}
    described["statistic"] = {name: {"Name": own.attrs["long_name"]} for name, own in statistics.items()}
    return {
        "SCHEMA": {"name": "CMEC", "version": "v1", "package": "climstat"},
        "DIMENSIONS": {"json_structure": list(described), **described},
        "RESULTS": _tree(values, [*labels, list(statistics)]),
        "PROVENANCE": {
            "source": f"climstat {VERSION}",
            **{key: result.attrs[key] for key in _PROVENANCE if key in result.attrs},
            "inputs": result.attrs.get("inputs", "").splitlines(),
        },
        "NOTES": {
            key: result.attrs[key].splitlines() for key in ("summary", "warnings") if key in result.attrs
        },
    }


def _statistics(result: "xr.Dataset") -> dict[str, "xr.Variable"]:
    """Those by field, season and region. What holds for all runs is repeated for each, after their own."""
    dims = tuple(_DIMENSIONS.values())
    statistics = {
        str(name): array.variable
        for wanted in (dims, dims[1:])
        for name, array in result.data_vars.items()
        if array.dims == wanted
    }
    if REFERENCE_SPREAD.name in result and result[REFERENCE_SPREAD.name].notnull().any():
        for label in result["reference"].values.tolist():
            statistics[f"rmse_against_{label}"] = result[RMSE_BY_REFERENCE.name].sel(reference=label).variable
    return statistics


def _members(result: "xr.Dataset", dim: str) -> Tree:
    """Each label, with what is known of it alone: a run's overall score, a field's unit, and so on."""
    about = {
        str(name).removeprefix(f"{dim}_"): variable.values.tolist()
        for name, variable in result.variables.items()
        if variable.dims == (dim,) and name != dim
    }
    for name, array in result.data_vars.items():
        if dim == "run" and array.dims == ("run", "field"):
            about[str(name)] = [
                _tree(own, [result["field"].values.tolist()]) for own in array.values.tolist()
            ]
    return {
        label: {name: values[position] for name, values in about.items() if _stated(values[position])}
        for position, label in enumerate(result[dim].values.tolist())
    }


def _tree(values: list, labels: list[list[str]]) -> Tree:
    if len(labels) == 1:
        return {label: value for label, value in zip(labels[0], values) if _stated(value)}
    return {label: _tree(branch, labels[1:]) for label, branch in zip(labels[0], values)}


def _stated(value: object) -> bool:
    return not isinstance(value, float) or math.isfinite(value)
