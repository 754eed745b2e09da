"""A result's files. The numbers are saved first, so that no figure can cost them."""

import gc
import io
import os
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from climstat.common.labels import listing
from climstat.errors import ClimstatError, FigureError, TransientError
from climstat.outputs.atomic import Staging, check_writable
from climstat.outputs.table import further_csv, further_names, render

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def _stem(path: Path) -> str:
    return path.name.removesuffix(".nc")


def table_path(path: Path, name: str = "") -> Path:
    """Where the summary table of the result at ``path`` goes, or the further table of this name."""
    return path.with_name(f"{_stem(path)}.{name}.csv" if name else f"{_stem(path)}.csv")


def _figure_path(path: Path, what: str, plot_format: str) -> Path:
    what = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in what)
    return path.with_name(".".join(filter(None, (_stem(path), what, plot_format))))


def check_target(path: Path, inputs: Iterable[Path], further_tables: Iterable[str] = ()) -> None:
    """Refuse, before the work is done, an output that cannot be written or would replace an input."""
    if os.path.isdir(path) or path.suffix.lower() in (".csv", ".png", ".pdf", ".svg", ".json"):
        raise ClimstatError(
            f"-o {path}: not a name for a NetCDF file",
            "Give one such as out/name.nc; the CSV and the figures are written beside it",
        )
    targets = [path, *(table_path(path, name) for name in ("", *further_tables))]
    existing = [target for target in targets if os.path.exists(target)]
    for source in inputs if existing else ():
        if any(os.path.exists(source) and os.path.samefile(source, target) for target in existing):
            raise ClimstatError(
                f"-o {path} would overwrite the input {source}", "Choose another name or folder"
            )
    check_writable(path)


def save_numbers(result: "xr.Dataset", path: Path) -> list[Path]:
    """Write the NetCDF file and the tables, which appear together. The NetCDF file is the last to."""
    from climstat.outputs.netcdf import write_netcdf

    tables = {table_path(path): render(result, "csv")}
    tables |= {table_path(path, name): further_csv(result, name) for name in further_names(result)}
    with Staging() as staging:
        for target, text in tables.items():
            with staging.file(target) as temporary:
                temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
        with staging.file(path) as temporary:
            write_netcdf(result, temporary)
    return [path, *tables]


def save_attribute(path: Path, key: str, text: str) -> None:
    """Change one global attribute of the result at ``path``. The file is replaced whole, or not at all."""
    from climstat.outputs.netcdf import copy_with_attribute

    with Staging() as staging, staging.file(path) as temporary:
        copy_with_attribute(path, temporary, key, text)


@dataclass(frozen=True)
class Drawn:
    paths: list[Path] = field(default_factory=list)
    failure: ClimstatError | None = None
    """Names the figures that are missing."""
    errors: dict[Path, Exception] = field(default_factory=dict)
    """Of each missing figure, if nothing else went wrong."""


@contextmanager
def _older_objects_set_aside() -> Iterator[None]:
    """Figures leave much garbage, and one search of the libraries' objects takes as long as two figures."""
    if gc.get_freeze_count():  # the caller has its own use for this
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


@_older_objects_set_aside()
def save_figures(figures: Iterable[tuple[str, "Figure"]], path: Path, plot_format: str) -> Drawn:
    """Write every figure that can be drawn, beside the result at ``path``."""
    paths = []
    failures: dict[Path, Exception] = {}
    try:
        for what, figure in figures:
            target = _figure_path(path, what, plot_format)
            picture = io.BytesIO()
            try:
                figure.savefig(picture, format=plot_format)
            except Exception as error:
                failures[target] = error
                continue
            with Staging() as staging, staging.file(target) as temporary:
                temporary.write_bytes(picture.getbuffer())
            paths.append(target)
    except FigureError as error:
        failures |= {_figure_path(path, what, plot_format): own for what, own in error.failures.items()}
    except TransientError as error:
        return Drawn(
            paths, TransientError(f"{path} was written, but not all figures: {error.cause}", error.remedy)
        )
    except Exception as error:
        return Drawn(
            paths, _failure(path, f"the one after {paths[-1].name}" if paths else "the first", [error])
        )
    if not failures:
        return Drawn(paths)
    for target in failures:
        with suppress(OSError):  # an earlier result's figure would pass for this one's
            target.unlink()
    return Drawn(
        paths, _failure(path, listing(target.name for target in failures), list(failures.values())), failures
    )


def gathered(parts: Sequence[Drawn], subjects: Sequence[str], path: Path, plot_format: str) -> Drawn:
    """What several workers drew of the result at ``path``, as if one had drawn the ``subjects`` in order."""
    order = [_figure_path(path, what, plot_format) for what in subjects]
    written = {figure.name for part in parts for figure in part.paths}
    paths = [figure for figure in order if figure.name in written]
    if interruption := next((part.failure for part in parts if part.failure and not part.errors), None):
        return Drawn(paths, interruption)
    by_name = {figure.name: error for part in parts for figure, error in part.errors.items()}
    errors = {figure: by_name[figure.name] for figure in order if figure.name in by_name}
    if not errors:
        return Drawn(paths)
    failure = _failure(path, listing(figure.name for figure in errors), list(errors.values()))
    # An error loses its traceback on the way from a worker, but not its notes.
    failure.__notes__ = [note for part in parts for note in getattr(part.failure, "__notes__", ())]
    return Drawn(paths, failure, errors)


def _failure(path: Path, which: str, errors: list[Exception]) -> ClimstatError:
    cause = f"{path} was written, but a figure could not be drawn: {which} ({errors[0]!r})"
    if any(isinstance(error, MemoryError | ImportError) for error in errors):
        failure: ClimstatError = TransientError(cause, "Allow more memory, or use --no-plot")
    else:
        failure = ClimstatError(cause, "Use --no-plot, and report this")
    failure.add_note("".join(traceback.format_exception(errors[0])))
    return failure


def save(
    result: "xr.Dataset",
    path: str | os.PathLike[str],
    figures: Iterable[tuple[str, "Figure"]] = (),
    plot_format: Literal["png", "pdf", "svg"] = "png",
    finish: Callable[["xr.Dataset", list[str]], "xr.Dataset"] | None = None,
) -> list[Path]:
    """Write a result as the commands do: NetCDF, tables and figures.

    If a figure cannot be drawn, all else is saved before the error is raised.

    Parameters
    ----------
    result
        That of any method, or prepared fields.
    path
        Such as ``out/name.nc``. The table goes to ``out/name.csv``, and further ones to ``name.what.csv``.
    figures
        Pairs of what a figure shows and the figure, as `draw` gives them. Each goes to ``name.what.png``.
    plot_format
        That of the figures.
    finish
        Is given the result and the figures' names. What it returns is stored in the result's place.

    Returns
    -------
    list of pathlib.Path
        The files, the NetCDF one first.

    Examples
    --------
    >>> import tempfile
    >>> import climstat
    >>> result = climstat.alpha(shape=(5, 5))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in climstat.save(result, f"{folder}/a.nc", climstat.draw(result))]
    ['a.nc', 'a.csv', 'a.png']

    References
    ----------
    NetCDF Climate and Forecast (CF) Metadata Conventions, version 1.11.
    """
    from climstat.common.summarised import summarised

    result = summarised(result)
    netcdf, table, *further = save_numbers(result, Path(path))
    drawn = save_figures(figures, netcdf, plot_format)
    if finish:
        save_numbers(finish(result, [figure.name for figure in drawn.paths]), netcdf)
    if drawn.failure:
        raise drawn.failure
    return [netcdf, table, *drawn.paths, *further]
