"""Small lattices, full and masked."""

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

from climstat.engine.lattice import Lattice

#: A sea, a lake of two cells, and a lake of one. They stay apart whether or not the columns wrap.
SEA_AND_LAKES = np.array([[1, 1, 1, 1, 1], [1, 1, 0, 0, 1], [0, 0, 1, 0, 0], [1, 0, 1, 0, 0]], dtype=bool)


@st.composite
def lattices(draw):
    shape = draw(st.integers(1, 7)), draw(st.integers(3, 9))
    valid = np.random.default_rng(draw(st.integers(0, 99))).uniform(size=shape) >= draw(
        st.sampled_from([0, 0.3])
    )
    assume(valid.any())
    return Lattice(valid, draw(st.booleans()))
