"""Vertical coordinates, and the value of a field at one pressure."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, text_attribute
from climstat.inputs.space.hybrid import coefficients_of, formula_terms, in_hpa, is_model_level, to_hpa
from climstat.inputs.space.neighbours import PRESSURE_NAMES, Neighbours
from climstat.inputs.variables.packing import coordinate_values
from climstat.notes import Notes

#: Models number their levels up to about this: ECMWF's has 137.
_MOST_MODEL_LEVELS = 140


@dataclass(frozen=True, slots=True)
class Levels:
    """Pressure in hPa at each level: ``fixed`` + ``sigma`` × the surface pressure."""

    dim: str | None
    fixed: np.ndarray
    sigma: np.ndarray | None = None
    surface_name: str = ""
    nominal: bool = False
    """They follow the terrain, by coefficients that are not known, and ``fixed`` only labels them."""

    def reach(self, hpa: float) -> bool:
        return self.sigma is not None or bool(
            self.fixed.min() <= hpa * 1.0001 and hpa <= self.fixed.max() * 1.0001
        )

    def describe(self) -> str:
        if self.sigma is not None:
            return f"{self.fixed.size} hybrid levels"
        if self.nominal:
            return f"{self.fixed.size} model levels"
        return ", ".join(f"{level:g}" for level in self.fixed) + " hPa"


def find_levels(field: Array, free_dims: list[str], neighbours: Neighbours, notes: Notes) -> Levels | None:
    """The field's pressure or hybrid levels, along one of ``free_dims`` or as a scalar coordinate."""
    sizes = dict(zip(field.dimensions, field.shape))
    for dim in free_dims:
        if hybrid := coefficients_of(dim, sizes[dim], neighbours, notes):
            return Levels(dim, hybrid.fixed, hybrid.sigma, hybrid.surface_name)
    found = _pressures(field, free_dims, neighbours, thorough=False)
    if (found and found.dim) or not free_dims:
        return found
    return _pressures(field, free_dims, neighbours, thorough=True)


def _pressures(field: Array, free_dims: list[str], neighbours: Neighbours, thorough: bool) -> Levels | None:
    named = text_attribute(field, "coordinates").split()
    nominal = None
    for variable in neighbours.along(field, thorough):
        on_free_dim = len(variable.shape) == 1 and variable.dimensions[0] in free_dims
        if not on_free_dim and (variable.shape or variable.name not in named):
            continue
        dim = variable.dimensions[0] if on_free_dim else None
        terms = formula_terms(variable)
        if terms.keys() == {"p0", "lev"} and terms["p0"] in neighbours:  # atmosphere_ln_pressure_coordinate
            return Levels(dim, in_hpa(neighbours[terms["p0"]]) * np.exp(-coordinate_values(variable).ravel()))
        if (hpa := _as_pressures(variable)) is None:
            continue
        if not is_model_level(variable, neighbours):
            return nominal if nominal and nominal.dim == dim else Levels(dim, hpa)
        nominal = nominal or Levels(dim, np.abs(hpa), nominal=True)
    return nominal


def _as_pressures(variable: Array) -> np.ndarray | None:
    """In hPa, if its unit is a pressure's, or it has none but has the name and the values of one."""
    unit = units.canonical(text_attribute(variable, "units"))
    stated = units.family(unit) == "pressure" or unit in ("kPa", "bar")
    if not stated and (unit or variable.name.lower() not in PRESSURE_NAMES):
        return None
    values = np.atleast_1d(coordinate_values(variable))
    if not stated:
        one_apart = np.array_equal(np.abs(np.diff(values)), np.ones(values.size - 1))
        are_level_numbers = one_apart and values.min() < _MOST_MODEL_LEVELS
        if are_level_numbers or not values.max() > 1:  # sigma runs up to one
            return None
    return values * to_hpa(unit, values)


def at_pressure(levels: Levels, hpa: float, read: Callable[[int], np.ndarray], where: str) -> np.ndarray:
    """Select a fixed level, or interpolate between two in log pressure. ``read`` gives one level."""
    nearest = int(np.abs(levels.fixed - hpa).argmin())
    if abs(levels.fixed[nearest] - hpa) < 1e-4 * hpa:
        return read(nearest)
    order = np.argsort(levels.fixed)
    position = int(np.searchsorted(levels.fixed[order], hpa))
    if not 0 < position < order.size:
        raise ClimstatError(
            f"{where}: {hpa:g} hPa is outside its levels ({levels.describe()})", "Choose a level within them"
        )
    above = order[position - 1]
    below = order[position]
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
