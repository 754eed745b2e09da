"""Vertical coordinates, and the value of a field at one pressure."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, text_attribute
from climstat.inputs.space.neighbours import PRESSURE_NAMES, Neighbours
from climstat.inputs.variables.packing import coordinate_values


@dataclass(frozen=True, slots=True)
class Levels:
    """Pressure in hPa at each level: ``fixed`` + ``sigma`` × the surface pressure."""

    dim: str | None
    fixed: np.ndarray
    sigma: np.ndarray | None = None
    surface_name: str = ""

    def reach(self, hpa: float) -> bool:
        return self.sigma is not None or bool(
            self.fixed.min() <= hpa * 1.0001 and hpa <= self.fixed.max() * 1.0001
        )

    def describe(self) -> str:
        if self.sigma is not None:
            return f"{self.fixed.size} hybrid levels"
        return ", ".join(f"{level:g}" for level in self.fixed) + " hPa"


def to_hpa(unit: str, values: np.ndarray) -> float:
    """The factor that brings pressures to hPa; without a unit, their size tells."""
    change = units.conversion(unit, "hPa") if units.canonical(unit) else None
    return change[0] if change else 0.01 if np.nanmax(values) > 1200 else 1.0


def find_levels(field: Array, free_dims: list[str], neighbours: Neighbours) -> Levels | None:
    """The field's pressure or hybrid levels, along one of ``free_dims`` or as a scalar coordinate."""
    for dim in free_dims:
        if hybrid := _hybrid(dim, neighbours):
            return hybrid
    found = _pressures(field, free_dims, neighbours.along(field, thorough=False))
    if (found and found.dim) or not free_dims:
        return found
    return _pressures(field, free_dims, neighbours.along(field, thorough=True))


def _pressures(field: Array, free_dims: list[str], candidates: list[Array]) -> Levels | None:
    named = text_attribute(field, "coordinates").split()
    for variable in candidates:
        on_free_dim = len(variable.shape) == 1 and variable.dimensions[0] in free_dims
        if not on_free_dim and (variable.shape or variable.name not in named):
            continue
        attrs = variable.attrs
        described = " ".join(str(attrs.get(key, "")) for key in ("standard_name", "long_name")).lower()
        if "formula_terms" in attrs or re.search("hybrid|sigma|model.level", described):
            continue
        unit, values = (
            units.canonical(str(attrs.get("units", ""))),
            np.atleast_1d(coordinate_values(variable)),
        )
        counting = np.array_equal(np.abs(np.diff(values)), np.ones(values.size - 1)) and values.min() < 140
        bare = not unit and variable.name.lower() in PRESSURE_NAMES and not counting and values.max() > 1
        if bare or units.family(unit) == "pressure" or unit in ("kPa", "bar"):
            return Levels(variable.dimensions[0] if on_free_dim else None, values * to_hpa(unit, values))
    return None


def _hybrid(dim: str, variables: Neighbours) -> Levels | None:
    """Levels by CF's formula terms, or by the names that CAM and ECHAM use."""
    stated = text_attribute(variables[dim], "formula_terms") if dim in variables else ""
    terms = dict(re.findall(r"(\w+):\s*(\S+)", stated))
    if "b" not in terms and "sigma" not in terms:
        terms = {"a": "hyam", "b": "hybm", "p0": "P0", "ps": "PS"}
        if "hybm" not in variables or variables["hybm"].dimensions != (dim,):
            return None
    found = {term: variables[name] for term, name in terms.items() if name in variables and term != "ps"}

    def hpa(term: str) -> np.ndarray:
        values = coordinate_values(found[term])
        return values * to_hpa(text_attribute(found[term], "units"), values)

    if "sigma" in found:
        sigma = coordinate_values(found["sigma"])
        return Levels(
            dim, (1 - sigma) * (hpa("ptop") if "ptop" in found else 0), sigma, terms.get("ps", "ps")
        )
    if "b" not in found or not found.keys() & {"a", "ap"} or "ps" not in terms:
        return None
    if "ap" in found or coordinate_values(found["a"]).max() > 1:
        fixed = hpa("ap" if "ap" in found else "a")
    else:
        fixed = coordinate_values(found["a"]) * (hpa("p0") if "p0" in found else 1000.0)
    return Levels(dim, fixed, coordinate_values(found["b"]), terms["ps"])


def at_pressure(levels: Levels, hpa: float, read: Callable[[int], np.ndarray], where: str) -> np.ndarray:
    """Select a fixed level, or interpolate between two in log pressure. ``read`` gives one level."""
    nearest = int(np.abs(levels.fixed - hpa).argmin())
    if abs(levels.fixed[nearest] - hpa) < 1e-4 * hpa:
        return read(nearest)
    order = np.argsort(levels.fixed)
    if not 0 < (position := int(np.searchsorted(levels.fixed[order], hpa))) < order.size:
        raise ClimstatError(
            f"{where}: {hpa:g} hPa is outside its levels ({levels.describe()})", "Choose a level within them"
        )
    above, below = order[position - 1], order[position]
    share = np.log(hpa / levels.fixed[above]) / np.log(levels.fixed[below] / levels.fixed[above])
    return (1 - share) * read(int(above)).astype(float) + share * read(int(below))


def at_hybrid_pressure(
    levels: Levels, hpa: float, surface_hpa: np.ndarray, read: Callable[[int], np.ndarray]
) -> np.ndarray:
    """Interpolate each column in log pressure, reading only the levels that some column needs.

    A column whose levels do not reach the pressure, as under a mountain, is missing.
    """
    assert levels.sigma is not None
    order = np.argsort(levels.fixed + 1000 * levels.sigma).tolist()
    result = np.full(surface_hpa.shape, np.nan)
    for above, below in pairwise(order):
        top, bottom = (levels.fixed[k] + levels.sigma[k] * surface_hpa for k in (above, below))
        if (between := (top > 0) & (top <= hpa) & (hpa <= bottom)).any():
            share = np.log(hpa / top[between]) / np.log(bottom[between] / top[between])
            result[between] = (1 - share) * read(above)[between] + share * read(below)[between]
    return result
