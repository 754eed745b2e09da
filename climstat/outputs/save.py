"""A result's files: NetCDF, CSV and figures, which appear together."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from climstat.errors import ClimstatError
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


def check_target(path: Path, inputs: Iterable[Path], further_tables: Iterable[str] = ()) -> None:
    """Refuse, before the work is done, an output that cannot be written or would replace an input."""
    if path.is_dir() or path.suffix.lower() in (".csv", ".png", ".pdf", ".svg", ".json"):
        raise ClimstatError(
            f"-o {path}: not a name for a NetCDF file",
            "Give one such as out/name.nc; the CSV and the figures are written beside it",
        )
    targets = [path, *(table_path(path, name) for name in ("", *further_tables))]
    existing = [target for target in targets if target.exists()]
    for source in inputs if existing else ():
        if any(source.exists() and os.path.samefile(source, target) for target in existing):
            raise ClimstatError(
                f"-o {path} would overwrite the input {source}", "Choose another name or folder"
            )
    check_writable(path)


def save(
    result: "xr.Dataset",
    path: str | os.PathLike[str],
    figures: Iterable[tuple[str, "Figure"]] = (),
    plot_format: str = "png",
    finish: Callable[["xr.Dataset", list[str]], "xr.Dataset"] | None = None,
) -> list[Path]:
    """Write ``name.nc``, ``name.csv``, further tables as ``name.what.csv``, and figures as ``name.what.png``.

    Each figure is a pair (what, figure), and the main one has an empty what. If a figure cannot be drawn,
    the numbers are still saved.
    The NetCDF file is put in place last, after ``finish`` has seen it with the figures' names.
    """
    from climstat.outputs.netcdf import write_netcdf
    from climstat.summarised import summarised

    result = summarised(result)
    path = Path(path)
    table = table_path(path)
    further = {table_path(path, name): further_csv(result, name) for name in further_names(result)}
    drawn = []
    failure = None
    with Staging() as staging:
        try:
            for what, figure in figures:
                what = "".join(c if c.isalnum() or c in "-_" else "_" for c in what)
                target = path.with_name(".".join(filter(None, (_stem(path), what, plot_format))))
                with staging.file(target) as temporary:
                    figure.savefig(temporary, format=plot_format)
                drawn.append(target)
        except ClimstatError:
            raise
        except Exception as error:
            failure = error
        for target, text in ({table: render(result, "csv")} | further).items():
            with staging.file(target) as temporary:
                temporary.write_text(text, encoding="utf-8", errors="backslashreplace")
        with staging.file(path) as temporary:
            names = [target.name for target in drawn]
            write_netcdf(finish(result, names) if finish else result, temporary)
    if failure:
        raise ClimstatError(
            f"{path} was written, but a figure could not be drawn ({failure!r})",
            "Use --no-plot, and report this",
        ) from failure
    return [path, table, *drawn, *further]
