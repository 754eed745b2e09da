"""Quick PNG files are those that matplotlib itself would write, but for parts of a pixel."""

import io
from itertools import product

import deflate
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy.ndimage import uniform_filter

from climstat.plots import raster
from climstat.plots.raster import QuickCanvas, png


@pytest.mark.parametrize("compress", [raster.compress, deflate.zlib_compress])
def test_pillow_reads_back_every_pixel(compress, monkeypatch):
    monkeypatch.setattr(raster, "compress", compress)
    pixels = np.random.default_rng(0).integers(256, size=(7, 13, 4), dtype=np.uint8)
    Image.open(io.BytesIO(png(pixels, 140))).verify()
    image = Image.open(io.BytesIO(png(pixels, 140)))
    assert (np.asarray(image) == pixels).all()
    assert image.info["dpi"] == pytest.approx((140, 140), abs=0.05)


def picture(text, quick, **options):
    figure = Figure((3, 3), dpi=140)
    if quick:
        QuickCanvas(figure)
    figure.text(0.2, 0.2, text, size=9, color="#0072B2", rotation=options.pop("rotation", 0))
    figure.savefig(file := io.BytesIO(), format="png", **options)
    return np.asarray(Image.open(file), dtype=float)


@pytest.mark.parametrize("rotation", [0, 90, 30])
@pytest.mark.parametrize("text", ["Taylor, JJA: −1.25 W/m²", "Åland (a)\nτ ≤ 0.05", "سلام 12", "$x^2$"])
def test_text_is_that_of_matplotlib(text, rotation):
    slow = picture(text, False, rotation=rotation)

    def distance(other):
        """Matplotlib's own releases set turned text a pixel or two apart."""
        quick = picture(other, True, rotation=rotation)
        shifts = product(range(-2, 3), repeat=2) if rotation == 90 else [(0, 0)]
        differences = (np.roll(quick[..., 0], shift, (0, 1)) - slow[..., 0] for shift in shifts)
        return min(np.square(uniform_filter(difference, 5)).sum() for difference in differences)

    assert distance(text) < 0.1 * distance("")


def test_a_clear_ground_stays_clear():
    assert picture("a", True, transparent=True)[0, 0, 3] == 0
    assert picture("a", True)[0, 0].tolist() == [255] * 4
