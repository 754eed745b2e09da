"""`alpha`: the weight that gives the random field unit variance."""

import numpy as np
import xarray as xr

from climstat.common.notes import Notes
from climstat.engine.lattice import Lattice
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain
from climstat.methods.fields import Data, as_fields, label_of, values_of
from climstat.methods.results import described, result
from climstat.methods.scoring.covariance import root_of

#: A full lattice needs only its eigenvalues, one number a cell.
MAX_FULL_CELLS = 30_000_000
#: With fewer, a cell's eastern and western neighbours would be the same.
_FEWEST_WRAPPED_COLUMNS = 3

#: The curve f starts at this share of the root, so that it is seen to cross 1.
_CURVE_START = 0.2
#: Points on the curve. On a masked lattice each costs a factorisation.
_FULL_CURVE_POINTS = 60
_MASKED_CURVE_POINTS = 16


def alpha(
    data: Data | None = None, *, shape: tuple[int, int] | None = None, periodic: bool = False
) -> xr.Dataset:
    """Find the weight α that gives the random field of `gmrf_cost` a mean variance of 1.

    `climstat.alpha` explains the arguments. This takes only prepared fields.
    """
    notes = Notes()
    if shape is not None:
        if data is not None:
            raise ClimstatError(
                "--shape is given beside a dataset, which has its own", "Give only one of them"
            )
        where = f"a lattice of {shape[0]}x{shape[1]}"
        lattice = _full_lattice(shape, periodic)
    elif data is None:
        raise ClimstatError("there is no lattice to find alpha for", "Give fields, or --shape")
    elif periodic:
        raise ClimstatError("--periodic is given for a dataset", "Leave it out; the longitudes decide that")
    else:
        fields = as_fields(data, "the dataset")
        where = label_of(fields, "the dataset")
        lattice = _lattice_of(fields, where, notes.absorb(fields.attrs))
    root = root_of(lattice, where)
    return _alpha_result(lattice, root, _curve(lattice, root), notes)


def _full_lattice(shape: tuple[int, int], periodic: bool) -> Lattice:
    rows, columns = shape
    given = f"--shape is {rows}x{columns}"
    if min(shape) < 1:
        raise ClimstatError(given, "Give at least 1 latitude and 1 longitude")
    if rows * columns > MAX_FULL_CELLS:
        raise ClimstatError(given, f"Give up to {MAX_FULL_CELLS // 10**6} million cells")
    if periodic and columns < _FEWEST_WRAPPED_COLUMNS:
        raise ClimstatError(given, f"Give at least {_FEWEST_WRAPPED_COLUMNS} longitudes if they wrap")
    return Lattice(np.ones(shape, dtype=bool), periodic)


def _lattice_of(fields: xr.Dataset, where: str, notes: Notes) -> Lattice:
    domain = Domain.of(fields)
    valid = domain.valid.copy()
    for field in fields.data_vars.values():
        valid &= np.isfinite(values_of(field, where)).all(axis=0)
    domain = domain.where(valid, "every field and year", notes)
    return Lattice(domain.valid, domain.periodic)


def _curve(lattice: Lattice, root: float) -> dict[float, float]:
    """f at some values of α, as in Figure 3 of Nosedal-Sanchez et al. (2016)."""
    curve = {root: 1.0}
    if lattice.slow_to_solve:
        # The search for the root gives most of the curve.
        curve = lattice.alpha_search.tried | curve
        trials = np.array([np.sqrt(root), 1])
    else:
        points = _FULL_CURVE_POINTS if lattice.full else _MASKED_CURVE_POINTS
        trials = np.geomspace(_CURVE_START * root, 1, points)
    return curve | {trial: lattice.mean_variance(trial) for trial in trials}


def _alpha_result(lattice: Lattice, root: float, curve: dict[float, float], notes: Notes) -> xr.Dataset:
    trials = sorted(curve)
    variables = {
        "alpha": described((), root, "weight of the identity in the precision"),
        "cells": described((), lattice.size, "valid cells"),
        "periodic": described((), lattice.periodic, "whether longitude wraps", ""),
        "f": described(
            "trial_alpha", [curve[trial] for trial in trials], "mean variance of the random field"
        ),
    }
    answer = f"For these {lattice.size:,} cells, alpha is {root:.4g}."
    return result(
        "alpha",
        "Weight of the GMRF precision",
        variables,
        {"trial_alpha": described("trial_alpha", trials, "trial value of alpha")},
        table="alpha cells periodic",
        summary=f"{answer}\nWith this alpha the random field has a mean variance of 1. The smaller it is, "
        "the more the cost looks at differences between neighbouring cells rather than at the cells "
        "themselves.",
        answer=answer,
        headings={"periodic": "longitude wraps"},
        notes=notes,
    )
