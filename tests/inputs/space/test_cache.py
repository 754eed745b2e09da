"""What is remembered of grids."""

import numpy as np

from climstat.inputs.space.cache import Cache


def test_a_value_that_just_fills_the_cache_is_kept():
    cache = Cache(limit=100)
    first = cache.get("a", lambda: np.zeros(100, np.uint8))
    assert cache.get("a", lambda: np.ones(100, np.uint8)) is first
