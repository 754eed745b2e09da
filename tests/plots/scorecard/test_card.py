"""Labels as parts of file names."""

import re

from hypothesis import given
from hypothesis import strategies as st

from climstat.plots.scorecard.card import file_words


@given(st.lists(st.text("aA/ ._-é$", min_size=1, max_size=4) | st.text("x", min_size=59), unique=True))
def test_file_names_are_safe_and_distinct(labels):
    words = list(file_words(labels).values())
    assert all(re.fullmatch(r"[\w-]{1,69}", word, re.ASCII) for word in words)
    assert len({word.lower() for word in words}) == len(labels)
