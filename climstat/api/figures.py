"""`draw`, whose figures a notebook shows."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from climstat import plots
from climstat.common.labels import listing
from climstat.errors import ClimstatError

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


class Figures(Iterator[tuple[str, "Figure"]]):
    """Pairs of what a figure shows and the figure. Each is drawn only when it is asked for."""

    def __init__(self, result: "xr.Dataset") -> None:
        self._result = result
        self._remaining = plots.draw(result)

    def __next__(self) -> tuple[str, "Figure"]:
        return next(self._remaining)

    def __getitem__(self, name: str) -> "Figure":
        if (figure := self._drawn(name)) is None:
            others = [repr(other) for other in plots.subjects(self._result) if other != name]
            raise ClimstatError(
                f"this result has no figure {name!r}",
                f"Give one of {listing(others, len(others))}" if others else "See climstat.summary(result)",
            )
        return figure

    def __repr__(self) -> str:
        return f"<figures {plots.subjects(self._result)}>"

    def _repr_png_(self) -> bytes | None:
        """A notebook shows the main figure."""
        figure = self._drawn("")
        return None if figure is None else figure._repr_png_()  # type: ignore[attr-defined]

    def _drawn(self, name: str) -> "Figure | None":
        names = plots.subjects(self._result)
        if name not in names:
            return None
        position = names.index(name)
        return dict(plots.draw_part(self._result, slice(position, position + 1))).get(name)


def draw(result: "xr.Dataset") -> Figures:
    """Draw the figures of a result, one at a time.

    If any cannot be drawn, the others still come, and then an error names it.

    Parameters
    ----------
    result
        That of any method, fresh or from `open_result`; or prepared fields.

    Returns
    -------
    iterator of (str, matplotlib.figure.Figure)
        Each figure's name, which is empty for the main one, and the figure. Index it by a name to draw only
        that figure, and print it to see the names. A notebook shows it as the main figure.

    Examples
    --------
    >>> import climstat
    >>> figures = climstat.draw(climstat.alpha(shape=(5, 5)))
    >>> figures
    <figures ['']>
    >>> figures[""].get_suptitle()
    'Variance of the random field on 25 cells, not wrapped'
    """
    return Figures(result)
