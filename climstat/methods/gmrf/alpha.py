"""`alpha`: the weight that gives the random field unit variance."""

import hashlib

import numpy as np
import xarray as xr

from climstat.engine.lattice import LARGE_CELLS, Lattice
from climstat.errors import ClimstatError
from climstat.methods.fields import Data, Domain, as_fields, label_of, values_of
from climstat.methods.results import described, result
from climstat.notes import Notes

#: A masked lattice is factorised, which takes about 2.5 kB a cell.
MAX_MASKED_CELLS = 3_000_000


#: The α of the last lattices, by a digest of their cells, so that scoring run after run finds it once.
_KNOWN_ALPHAS: dict[tuple[object, ...], float] = {}
_MOST_KNOWN = 64


def check_solvable(lattice: Lattice, where: str) -> None:
    if not lattice.full and lattice.size > MAX_MASKED_CELLS:
        raise ClimstatError(
            f"{where}: {lattice.size:,} cells pass the limit of {MAX_MASKED_CELLS:,} for a masked lattice",
            "Use a coarser --grid or a smaller region",
        )


def root_of(lattice: Lattice, where: str) -> float:
    check_solvable(lattice, where)
    if lattice.mean_neighbours <= 1:
        raise ClimstatError(
            f"{where}: alpha does not exist, as the {lattice.size:,} valid cells have no more than one "
            "neighbour on average",
            "Choose a larger or less broken region, or give gmrf-cost an --alpha",
        )
    key = hashlib.sha256(lattice.valid.tobytes()).digest(), lattice.valid.shape, lattice.periodic
    if (known := _KNOWN_ALPHAS.get(key)) is None:
        if len(_KNOWN_ALPHAS) >= _MOST_KNOWN:
            _KNOWN_ALPHAS.clear()
        known = _KNOWN_ALPHAS[key] = lattice.alpha
    return known


def alpha(
    data: Data | None = None, *, shape: tuple[int, int] | None = None, periodic: bool = False
) -> xr.Dataset:
    """The α below 1 at which f(α) = tr(P⁻¹)/n equals 1, where P = αI + (1−α)Q.

    Give fields, whose valid cells make the lattice and which wrap if their longitudes close the
    circle; or the ``shape`` (latitudes, longitudes) of a full lattice, and whether it is ``periodic``.

    >>> round(float(alpha(shape=(22, 128), periodic=True)["alpha"]), 8)
    0.00260585
    """
    notes = Notes()
    if data is not None and shape is None and not periodic:
        fields = as_fields(data, "the dataset")
        where = label_of(fields, "the dataset")
        valid = np.all(
            [np.isfinite(values_of(f, where)).all(axis=0) for f in fields.data_vars.values()], axis=0
        )
        domain = Domain.of(fields).where(valid, "every field and year", notes.absorb(fields.attrs))
        lattice = Lattice(domain.valid, domain.periodic)
    elif data is None and shape is not None:
        where = f"a lattice of {shape[0]}x{shape[1]}"
        if min(shape) < 1 or (periodic and shape[1] < 3) or shape[0] * shape[1] > 10 * MAX_MASKED_CELLS:
            raise ClimstatError(
                f"{where} is out of range",
                "Give up to 30 million cells, and at least 3 longitudes if they wrap",
            )
        lattice = Lattice(np.ones(shape, dtype=bool), periodic)
    else:
        raise ClimstatError(
            "alpha needs either fields or a shape", "Give one of them; periodic goes with a shape"
        )
    root = root_of(lattice, where)
    if lattice.full or lattice.size <= LARGE_CELLS:
        known, further = {root: 1.0}, np.geomspace(root / 5, 1, 60 if lattice.full else 16)
    else:  # each point costs a large factorisation
        root = lattice.alpha  # the search for it gives most of the curve
        known, further = lattice.tried | {root: 1.0}, np.array([np.sqrt(root), 1])
    trials, curve = zip(*sorted((known | {trial: lattice.mean_variance(trial) for trial in further}).items()))
    variables = {
        "alpha": described((), root, "weight of the identity in the precision"),
        "cells": described((), lattice.size, "valid cells"),
        "periodic": described((), lattice.periodic, "whether longitude wraps", ""),
        "f": described("trial_alpha", curve, "mean variance of the random field"),
    }
    return result(
        "alpha",
        "Weight of the GMRF precision",
        variables,
        {"trial_alpha": described("trial_alpha", trials, "trial value of alpha")},
        table="alpha cells periodic",
        summary="With this alpha the random field has a mean variance of 1. The smaller it is, the more "
        "the cost looks at differences between neighbouring cells rather than at the cells themselves.",
        notes=notes,
    )
