"""A few of the histories of which `make validate` plays a thousand."""

import pytest

from tests.batch.histories import History, warm_up


@pytest.fixture(scope="module", autouse=True)
def warm(tmp_path_factory):
    warm_up(tmp_path_factory.mktemp("warm"))


@pytest.mark.parametrize("seed", range(6))
def test_the_ledger_ends_as_a_fresh_one_plus_the_departed_runs(seed, tmp_path):
    History(tmp_path, seed).play()
