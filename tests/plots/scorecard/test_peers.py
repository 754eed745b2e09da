import numpy as np
import pytest
import xarray as xr

import climstat
from climstat.plots.scorecard.card import Card
from climstat.plots.scorecard.peers import peers_figure
from climstat.plots.style import house_style
from tests.figure_checks import faults, texts
from tests.peers import among, card, climate, pcmdi, saved


def drawn(result):
    with house_style():
        return peers_figure(Card.of(result))


def crowded(folder, runs, fields):
    random = np.random.default_rng(0)
    names = [f"field{n}" for n in range(fields)]
    for name in names:
        saved(folder, pcmdi({f"M{n}": random.gamma(9, 0.2) for n in range(40)}, name), f"{name}.json")

    def dataset(spread):
        merged = xr.merge([climate(spread * random.gamma(9, 0.2), name) for name in names])
        return dict.fromkeys(("ANN", "DJF", "MAM", "JJA", "SON"), merged)

    labels = [f"a_long_name_of_a_run_{n}" for n in range(runs)]
    result = climstat.scorecard({label: dataset(1) for label in labels}, dataset(0), baseline=labels[0])
    return among(result, folder)


@pytest.mark.parametrize(("runs", "fields"), [(1, 1), (2, 12), (30, 2)])
def test_it_is_legible(tmp_path, runs, fields):
    figure = drawn(crowded(tmp_path, runs, fields))
    assert len(figure.axes) == fields
    assert faults(figure) == []


def test_it_shows_the_run_the_median_and_every_peer(tmp_path):
    errors = {f"M{n}": 1 + n / 10 for n in range(10)} | {"wild": 50}
    path = saved(tmp_path, pcmdi(errors, regions=("global", "TROPICS")))
    result = among(card({"run": 4}, region=["ocean", "global", "tropics"]), path)
    figure = drawn(result)
    (axes,) = figure.axes
    peers, off_scale, median, run = (line.get_ydata() for line in axes.lines)
    assert peers.tolist() == list(errors.values())[:10]
    assert 4 < off_scale.item() == axes.get_ylim()[1] < 5
    assert list(median) == [1.5, 1.5]
    assert run == pytest.approx([4])
    assert "(tas), global (11 peers)" in texts(figure)
    assert "a peer off the scale" in texts(figure)
    assert list(drawn(result.sel(region=["ocean", "tropics"])).axes[0].lines[2].get_ydata()) == [3, 3]
