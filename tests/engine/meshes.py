"""Bands of scale on small grids."""

import numpy as np

from climstat.engine.bands import Bands, Mesh
from climstat.engine.lattice import Lattice
from climstat.engine.sphere import closes_circle, midway_bounds


def bands_on(lat, lon, valid=None):
    valid = np.ones((lat.size, lon.size), dtype=bool) if valid is None else valid
    lattice = Lattice(valid, closes_circle(lon))
    return Bands(Mesh(lattice, lat, lon, midway_bounds(lat).clip(-90, 90), midway_bounds(lon)))
