"""The colours of p-values in the figures of `compare-fields`, and the pairs that those figures show."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from climstat.plots.text import names

LEVEL = 0.05
#: P-values up to this have the darkest colour.
CLEAR_LEVEL = 0.01
#: The edges are raised a little, so that a p-value on one has the colour of the class below.
NORM = BoundaryNorm(np.array([0, CLEAR_LEVEL, LEVEL, 0.2, 0.5, 1]) * (1 + 1e-9), 5)
_LARGE_P = ["#f7f7f7", "#d1e5f0", "#92c5de"]
REDS = ListedColormap(["#b2182b", "#ef8a62", *_LARGE_P])
#: Among many p-values some are small by chance, so those of a pair that is alike are not red.
GREYS = ListedColormap(["#737373", "#bdbdbd", *_LARGE_P])
#: A figure with a panel or a line for each pair has room for so many, with labels of so many letters.
_MOST_PAIRS = 16
_LABEL_LETTERS = 20


def alike(result: xr.Dataset) -> np.ndarray:
    """By pair. Results of the first release have no ``verdict``."""
    return result["p_overall"].values > LEVEL


def colour_bars(figure: Figure, axes: list[Axes], result: xr.Dataset, shrink: float) -> None:
    """A colour bar for each kind of pair that the result has."""
    bars = {}
    if alike(result).any():
        bars["p-value, if the\nverdict is alike"] = GREYS
    if not alike(result).all():
        bars["p-value, unless the\nverdict is alike"] = REDS
    for label, colours in bars.items():
        scale = ScalarMappable(NORM, colours)
        figure.colorbar(scale, ax=axes, label=label, shrink=shrink, format="%.2g", pad=0.02)


@dataclass(frozen=True)
class PairName:
    first: str
    second: str
    verdict: str

    @property
    def one_line(self) -> str:
        return f"{self.first} and {self.second}"

    @property
    def with_verdict(self) -> str:
        return f"{self.first} and\n{self.second}: {self.verdict}"


@dataclass(frozen=True)
class ShownPairs:
    """All the pairs of a result, or the most different if there are too many."""

    result: xr.Dataset
    names: list[PairName]
    remark: str
    """For the end of a title: which pairs these are, if not all."""

    @classmethod
    def of(cls, result: xr.Dataset) -> "ShownPairs":
        most_different_first = np.lexsort((result["mean_p"].values, result["p_overall"].values))
        shown = result.isel(pair=np.sort(most_different_first[:_MOST_PAIRS]))
        remark = f" (the {_MOST_PAIRS} most different pairs)" if result.sizes["pair"] > _MOST_PAIRS else ""

        labels = result["field"].values.tolist()
        short = dict(zip(labels, names(labels, _LABEL_LETTERS)))
        tested = shown["p_overall"].notnull().values
        verdicts = np.select([alike(shown), tested], ["alike", "differ"], "untested")
        pair_names = []
        for first, second, verdict in zip(shown["first"].values, shown["second"].values, verdicts):
            pair_names.append(PairName(short[first], short[second], verdict))
        return cls(shown, pair_names, remark)
