"""Vertical coordinates, and the value of a field at one pressure.

Hybrid and sigma levels follow CF Appendix D. A file may list the coefficients of all the model's levels and
yet hold only some of them, so the coefficients are matched to the levels that a field has.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from climstat.common import units
from climstat.common.notes import Notes
from climstat.common.sections import SAME_PRESSURE
from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, is_numeric, text_attribute, whole
from climstat.inputs.space.neighbours import PRESSURE_NAMES, TIME_NAMES, Neighbours
from climstat.inputs.variables.packing import coordinate_values

# --- The coefficients of hybrid and sigma levels

#: The surface pressure, in hPa, at which a model level has its nominal pressure.
_REFERENCE_HPA = 1000.0
#: No air has a higher pressure in hPa, so a larger number is in pascals.
_MOST_HPA = 1200
#: The terms of files that state none: of CAM and ECHAM at midpoints and at interfaces, and of GFDL.
_CUSTOMARY_TERMS = (
    {"a": "hyam", "b": "hybm", "p0": "P0", "ps": "PS"},
    {"a": "hyai", "b": "hybi", "p0": "P0", "ps": "PS"},
    {"ap": "pk", "b": "bk", "ps": "ps"},
    {"ap": "ak", "b": "bk", "ps": "ps"},
)
_MODEL_LEVELS = re.compile(r"hybrid|sigma|model.level|\balev|approx|nominal|\bref(erence)? (full|half)")


@dataclass(frozen=True)
class _Coefficients:
    """Pressure in hPa is ``fixed`` + ``sigma`` × the surface pressure."""

    fixed: np.ndarray
    sigma: np.ndarray
    surface_name: str

    @property
    def nominal(self) -> np.ndarray:
        return self.fixed + _REFERENCE_HPA * self.sigma

    def at(self, positions: np.ndarray) -> "_Coefficients":
        """At some positions, which may lie between two entries."""
        entries = np.arange(self.sigma.size)
        fixed, sigma = (np.interp(positions, entries, term.ravel()) for term in (self.fixed, self.sigma))
        return _Coefficients(fixed, sigma, self.surface_name)


def to_hpa(unit: str, values: np.ndarray) -> float:
    """The factor that brings pressures to hPa; without a unit, their size tells."""
    change = units.conversion(unit, "hPa") if units.canonical(unit) else None
    if change:
        return change.scale
    in_pascals = np.nanmax(values) > _MOST_HPA
    return 0.01 if in_pascals else 1.0


def _in_hpa(variable: Array) -> np.ndarray:
    values = _constant(variable)
    return values * to_hpa(text_attribute(variable, "units"), values)


def _formula_terms(variable: Array | None) -> dict[str, str]:
    stated = "" if variable is None else text_attribute(variable, "formula_terms")
    return {term.lower(): name for term, name in re.findall(r"(\w+):\s*(\S+)", stated)}


def _is_model_level(axis: Array, variables: Neighbours) -> bool:
    """Whether an axis follows the terrain, so that any pressures on it are only nominal."""
    described = f"{text_attribute(axis, 'standard_name')} {text_attribute(axis, 'long_name')}".lower()
    bounds = variables.get(text_attribute(axis, "bounds"))
    bare_gfdl = axis.name in ("pfull", "phalf") and not described.strip() and "bk" in variables
    return bool(
        _formula_terms(axis) or _formula_terms(bounds) or _MODEL_LEVELS.search(described) or bare_gfdl
    )


def _coefficients_of(dim: str, size: int, variables: Neighbours, notes: Notes) -> _Coefficients | None:
    """Those of each level along a dimension, if the file tells them."""
    axis = variables.get(dim)
    axis = axis if axis is not None and is_numeric(axis) and axis.dimensions == (dim,) else None
    for terms in (_formula_terms(axis), *_CUSTOMARY_TERMS):
        if (leading := variables.get(terms.get("b") or terms.get("sigma") or "")) is None:
            continue
        on_dim = leading.dimensions[-1:] == (dim,)
        if not on_dim and (axis is None or not _is_model_level(axis, variables)):
            continue
        if (table := _table(terms, variables)) is None or table.sigma.ndim != 1:
            continue
        if on_dim:
            return table
        assert axis is not None
        if (positions := _positions_in(table, leading, axis, variables)) is not None:
            return table.at(positions)
    if axis is None:
        return None
    edges = _table(_formula_terms(variables.get(text_attribute(axis, "bounds"))), variables)
    return _between_bounds(edges, axis, notes) if edges and edges.sigma.shape == (size, 2) else None


def _constant(variable: Array) -> np.ndarray:
    """Its values, without the time that joining files may have given them."""
    timed = bool(variable.shape) and variable.dimensions[0].lower() in TIME_NAMES
    return coordinate_values(variable, (0, *whole(variable)[1:]) if timed else None)


def _table(terms: dict[str, str], variables: Neighbours) -> _Coefficients | None:
    found = {term: variables[name] for term, name in terms.items() if name in variables and term != "ps"}
    if "eta" in terms or "depth" in terms:  # an ocean's sigma
        return None
    if "sigma" in found and ("ptop" in found or "ptop" not in terms):
        sigma = _constant(found["sigma"])
        top = _in_hpa(found["ptop"]) if "ptop" in found else 0
        return _Coefficients((1 - sigma) * top, sigma, terms.get("ps", "ps"))
    if "b" not in found or not found.keys() & {"a", "ap"} or "ps" not in terms:
        return None
    term = found["ap" if "ap" in found else "a"]
    fixed = _constant(term)
    sigma = _constant(found["b"])
    if fixed.shape != sigma.shape:
        return None
    if "ap" in found or fixed.max() > 1:
        # Near the ground the term is small even in pascals, so the whole pressure tells a unit left unsaid.
        fixed = fixed * to_hpa(text_attribute(term, "units"), fixed + _REFERENCE_HPA * sigma)
    else:
        fixed = fixed * (_in_hpa(found["p0"]) if "p0" in found else _REFERENCE_HPA)
    return _Coefficients(fixed, sigma, terms["ps"])


def _nominal_hpa(axis: Array) -> np.ndarray | None:
    """The pressures that stand for an axis's levels; None if it only numbers them."""
    values = np.abs(coordinate_values(axis))
    unit = units.canonical(text_attribute(axis, "units"))
    if units.family(unit) == "pressure":
        return values * to_hpa(unit, values)
    if np.array_equal(values, np.round(values)):
        return None
    return values * _REFERENCE_HPA if values.max() <= 1 else values


def _positions_in(
    table: _Coefficients, leading: Array, axis: Array, variables: Neighbours
) -> np.ndarray | None:
    """Where an axis's levels are in a table of all the model's, whose variable ``leading`` is."""
    if (nominal := _nominal_hpa(axis)) is None:
        return _by_number(table, leading, axis)
    own_axis = variables.get(leading.dimensions[-1])
    listed = None if own_axis is None else _nominal_hpa(own_axis)
    listed = table.nominal if listed is None else listed
    if not listed.min() * 0.999 <= nominal.min() <= nominal.max() <= listed.max() * 1.001:
        return None
    order = np.argsort(listed)
    return np.interp(nominal, listed[order], order)


def _by_number(table: _Coefficients, leading: Array, axis: Array) -> np.ndarray | None:
    """Models number their levels from 1, and CDO keeps the whole table when it selects some of them."""
    numbers = coordinate_values(axis)
    # A table of interfaces runs to the ground, and has one more entry than there are layers.
    at_interfaces = leading.name in ("hybi", "bk")
    in_layers = at_interfaces and _formula_terms(axis).get("b") != leading.name
    in_layers = in_layers and "interface" not in text_attribute(axis, "long_name")
    if numbers.min() < 1 or numbers.max() > table.sigma.size - in_layers:
        return None
    positions = numbers - 1 + 0.5 * in_layers
    if table.nominal[0] < table.nominal[-1]:
        return positions
    # `cdo invertlev` turns the table over along with the levels, which keep their numbers from the top.
    if numbers.size == 1:
        return None
    return table.sigma.size - 1 - positions if numbers[0] > numbers[-1] else positions


def _between_bounds(edges: _Coefficients, axis: Array, notes: Notes) -> _Coefficients:
    """The middle of each layer. CESM2 lists its bounds from the ground up, but its levels from the top."""
    middles = edges.at(2 * np.arange(len(edges.sigma)) + 0.5)
    nominal = _nominal_hpa(axis)
    if nominal is None or (nominal[-1] - nominal[0]) * (middles.nominal[-1] - middles.nominal[0]) >= 0:
        return middles
    notes.repair(f"the hybrid coefficients run against {axis.name}, and were reversed to match it")
    return middles.at(np.arange(nominal.size)[::-1])


# --- A field's levels, and interpolation between them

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
        if hybrid := _coefficients_of(dim, sizes[dim], neighbours, notes):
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
        terms = _formula_terms(variable)
        if terms.keys() == {"p0", "lev"} and terms["p0"] in neighbours:  # atmosphere_ln_pressure_coordinate
            return Levels(
                dim, _in_hpa(neighbours[terms["p0"]]) * np.exp(-coordinate_values(variable).ravel())
            )
        if (hpa := _as_pressures(variable)) is None:
            continue
        if not _is_model_level(variable, neighbours):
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


def levels_around(own: np.ndarray, hpa: float) -> tuple[int, int] | None:
    """The positions of the ``own`` levels above and below a pressure; None beyond the outer ones.

    Both are the same if the pressure is that of a level.
    """
    nearest = int(np.abs(own - hpa).argmin())
    if abs(own[nearest] - hpa) < SAME_PRESSURE * hpa:
        return nearest, nearest
    order = np.argsort(own)
    position = int(np.searchsorted(own[order], hpa))
    return (int(order[position - 1]), int(order[position])) if 0 < position < order.size else None


def at_pressure(levels: Levels, hpa: float, read: Callable[[int], np.ndarray], where: str) -> np.ndarray:
    """Select a fixed level, or interpolate between two in log pressure. ``read`` gives one level."""
    if (around := levels_around(levels.fixed, hpa)) is None:
        raise ClimstatError(
            f"{where}: {hpa:g} hPa is outside its levels ({levels.describe()})", "Choose a level within them"
        )
    above, below = around
    if above == below:
        return read(above)
    share = np.log(hpa / levels.fixed[above]) / np.log(levels.fixed[below] / levels.fixed[above])
    return (1 - share) * read(above).astype(float) + share * read(below)


def at_hybrid_pressure(
    levels: Levels, hpa: float, surface_hpa: np.ndarray, read: Callable[[int], np.ndarray]
) -> np.ndarray:
    """Interpolate each column in log pressure, reading only the levels that some column needs.

    A column whose levels do not reach the pressure, as under a mountain, is missing.
    """
    assert levels.sigma is not None
    order = np.argsort(levels.fixed + _REFERENCE_HPA * levels.sigma).tolist()
    result = np.full(surface_hpa.shape, np.nan)
    for above, below in pairwise(order):
        top, bottom = (levels.fixed[k] + levels.sigma[k] * surface_hpa for k in (above, below))
        if (between := (top > 0) & (top <= hpa) & (hpa <= bottom)).any():
            share = np.log(hpa / top[between]) / np.log(bottom[between] / top[between])
            result[between] = (1 - share) * read(above)[between] + share * read(below)[between]
    return result
