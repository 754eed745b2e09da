"""Ticks that are drawn in bulk are those of matplotlib, and callers can still change them."""

import io
import pickle

import pytest
from numpy.testing import assert_allclose

from climstat.plots.panels import panels
from climstat.plots.style import house_style
from tests.figure_checks import faults, texts, written


def curve(y, **look):
    with house_style():
        figure, (axes,) = panels(1, "title", (6, 4))
        axes.plot([1990, 2020], y)
        axes.set(xlabel="year", ylabel="bias", **look)
    return figure, axes


@pytest.mark.parametrize(
    ("y", "look"),
    [((-1, 3), {}), ((1e-4, 30), {"yscale": "log"}), ((2, 5), {"yscale": "log"}), ((0, 9), {"ylim": (9, 0)})],
)
def test_labels_lie_where_those_of_real_ticks_do(y, look):
    figure, axes = curve(y, **look)
    quick = {text: box.extents for text, box, _ in written(figure)}
    assert "majorTicks" not in vars(axes.yaxis)
    assert axes.get_xticklabels()
    assert axes.get_yticklabels()
    slow = {text: box.extents for text, box, _ in written(figure)}
    assert quick.keys() == slow.keys()
    assert len(quick) > 9
    assert_allclose([quick[text] for text in slow], list(slow.values()), atol=5)


def test_the_frame_stands_at_the_edges_of_the_axes():
    figure, axes = curve((5, 9))
    written(figure)
    left = axes.spines["left"]
    assert_allclose(left.get_transform().transform(left.get_path().vertices)[:, 0], axes.bbox.x0)


def test_tiny_values_keep_their_power_of_ten():
    figure, _ = curve((1e-9, 3e-9))
    assert "×10⁻⁹" in texts(figure)
    assert faults(figure) == []


def test_a_caller_can_restyle_pickle_and_crop_a_figure():
    figure, axes = curve((0, 1))
    plain = figure._repr_png_()
    assert pickle.loads(pickle.dumps(figure)).get_suptitle() == "title"
    axes.grid(True)
    assert figure._repr_png_() != plain
    axes.tick_params(axis="x", labelrotation=45)
    assert {angle for text, _, angle in written(figure) if text == "2000"} == {45}
    figure.savefig(cropped := io.BytesIO(), format="pdf", bbox_inches="tight")
    assert cropped.getvalue().startswith(b"%PDF")
