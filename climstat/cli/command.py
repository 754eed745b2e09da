"""What every command that yields a result does around its own work: read, stamp, write, report."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job, Observations
from climstat.cli import options
from climstat.common.labels import counted, listing
from climstat.common.machine import address_space_limit, allowed_bytes
from climstat.common.regions import RegionFile
from climstat.errors import ClimstatError, TransientError
from climstat.inputs.request.datasets import Source, with_unique_labels
from climstat.inputs.request.demands import NO_DEMANDS, Demands
from climstat.inputs.request.region_files import files_of
from climstat.inputs.request.selection import Selection
from climstat.outputs.headline import Headline
from climstat.outputs.provenance import provenance
from climstat.outputs.save import Drawn, check_target, gathered, save_figures, save_numbers, table_path
from climstat.outputs.screen import SPARE_LINES, height, remark
from climstat.outputs.table import further_names, remarks_of, render, shown
from climstat.outputs.terminal import Terminal, show
from climstat.parallel.choice import make_executor
from climstat.parallel.executors import Executor
from climstat.parallel.tasks import SERIAL, Workers

if TYPE_CHECKING:
    import xarray as xr

CHECK_FAILED = 3
#: Fewer figures than this are drawn sooner than a worker can be started and sent the result.
_FIGURES_A_WORKER = 2

#: NumPy and SciPy each bring their own OpenBLAS. With one thread, the two were measured to take 230 MB.
_LIBRARY_BYTES = 160 * 2**20
_BYTES_PER_THREAD = 120 * 2**20
#: Smaller products need no buffer.
_SIDE = 300


@cache
def start_blas() -> None:
    """Under `ulimit -v`, make OpenBLAS take its buffers now, while there is known to be room.

    It takes them as it loads and at its first large product. If it cannot have them, it tries for ever, deaf
    to every signal but SIGKILL.
    """
    if (limit := address_space_limit()) is None:
        return
    stated = (os.environ.get(name, "") for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"))
    cpus = os.cpu_count() or 1
    threads = min(cpus, next((int(count) for count in stated if count.isdecimal()), cpus))
    if allowed_bytes() < _LIBRARY_BYTES + threads * _BYTES_PER_THREAD:
        raise TransientError(
            f"{limit / 2**20:,.0f} MB of memory are too little to load the numerical libraries",
            "Raise `ulimit -v` to 1 GB or more, and leave OMP_NUM_THREADS at 1",
        )
    import numpy as np
    from scipy.linalg import blas

    square = np.ones((_SIDE, _SIDE))
    blas.dgemm(1.0, square @ square, square)


def input_files(values: object) -> Iterator[Path]:
    """Every file that some parsed option values name."""
    if isinstance(values, Source):
        yield from values.files
    elif isinstance(values, Path):
        yield from files_of(values)
    elif isinstance(values, RegionFile):
        yield from files_of(Path(values.path))
    elif isinstance(values, tuple | list):
        for value in values:
            yield from input_files(value)


def selection_from(params: dict[str, Any]) -> Selection:
    return Selection(
        **{field.name: params[field.name] for field in fields(Selection) if field.name in params}
    )


def runs_from(params: dict[str, Any]) -> list[Source]:
    """A command's datasets, each with its own label; under --each, the runs that they hold."""
    sources = with_unique_labels(params["datasets"])
    if params.get("each") is None:
        return sources
    from climstat.inputs.describe.ensembles import each_run

    return each_run(sources, params["each"], params["var"])


def terminal_from(params: dict[str, Any]) -> Terminal:
    return Terminal(-1 if params["quiet"] else int(params["verbose"]))


def executor_from(params: dict[str, Any], terminal: Terminal, isolated: bool = False) -> Executor:
    return make_executor(params["jobs"], params["scheduler"], partial(terminal.say, "note"), isolated)


@dataclass(frozen=True)
class Pooling:
    """How a command takes the runs of a recipe."""

    fewest_runs: int | None = None
    """If it always takes them all at once, the fewest that it needs."""
    fewest_shared_years: int = 0
    """The years that each run must share with the observations, or with the other runs."""


class ResultCommand(click.Command):
    """A command whose function takes a `Job` and its own options, and returns a result Dataset."""

    def __init__(
        self,
        *args: Any,
        position: int,
        headline: Callable[["xr.Dataset"], Headline] = lambda _: Headline({}),
        pooling: Pooling | None = None,
        without: Sequence[str] = (),
        definitions: Callable[[dict[str, Any]], dict[str, int]] = lambda _: {},
        further_tables: Sequence[str] = (),
        demands: Callable[[dict[str, Any]], Demands] = lambda _: NO_DEMANDS,
        ranked: Mapping[str, Sequence[str]] | None = None,
        **kwargs: Any,
    ) -> None:
        """
        Parameters
        ----------
        position
            Where the program's help lists it, beside its ``short_help``.
        headline
            The figures by which a ledger lists its result.
        without
            The shared options that it leaves out.
        definitions
            Given its options, how often each result's definition has changed. A recipe redoes what was
            stored under another.
        further_tables
            Those that its result may have, so that their files are checked before the work.
        demands
            Given its options, what its method will demand of the data.
        ranked
            The headline figures by which a ledger ranks runs, each with the command's own options that have
            no bearing on it.
        """
        super().__init__(*args, **kwargs)
        self.position = position
        self.headline = headline
        self.pooling = pooling or Pooling()
        self.definitions = definitions
        self.further_tables = further_tables
        self.demands = demands
        self.ranked = ranked or {}
        self._sections = {
            "Options": [param for param in self.params if isinstance(param, click.Option)],
            "Choosing data": [option for option in options.DATA if option.name not in without],
            "Results": [*options.FILES, options.SEED, *options.RUNNING],
        }
        self._own = [str(param.name) for param in self.params if param.name != "each"]
        self.params += self._sections["Choosing data"] + self._sections["Results"]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, params in self._sections.items():
            if records := [record for param in params if (record := param.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(records, col_max=24)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = ctx.meta["words"] = [str(self.name), *args]
        rest = super().parse_args(ctx, list(args))
        if not ctx.resilient_parsing:
            _refuse_unquoted_glob(words, ctx)
            _values, _rest, given = self.make_parser(ctx).parse_args(list(args))
            ctx.meta["seasons_given"] = sum(param.name == "season" for param in given)
        return rest

    def shared_observations(self, job: Job, params: dict[str, Any], run: Source) -> Observations:
        """The observations, read once for all the runs of a recipe."""
        return job.reference(params["obs"], [run], observed=True)

    def check_member(self, params: dict[str, Any], run: Source) -> None:
        """Raise if the command's own options rule a run out of a recipe's pool."""

    def was_made_with(self, result: "xr.Dataset", observed: "xr.Dataset", params: dict[str, Any]) -> bool:
        """Whether a ranked result of release 1.0.0, which has no digest of them, had these observations."""
        return False

    def produce(
        self,
        params: dict[str, Any],
        words: Sequence[str],
        workers: Workers,
        observations: Observations | None = None,
    ) -> "xr.Dataset":
        """Compute the result, with its provenance."""
        assert self.callback is not None
        start_blas()
        inputs = list(
            dict.fromkeys(input_files([value for name, value in params.items() if name != "output"]))
        )
        if params["output"]:
            check_target(params["output"], inputs, self.further_tables)
        params = params | {"datasets": runs_from(params)}
        own = {name: params[name] for name in self._own}
        job = Job(selection_from(params), params["seed"], workers, observations, self.demands(params))
        result = self.callback(job, **own)
        assert set(further_names(result)) <= set(self.further_tables), "a table's file was not checked"
        return result.assign_attrs(provenance(words, params["seed"], inputs))

    def draw(self, result: "xr.Dataset", path: Path, plot_format: str, workers: Workers = SERIAL) -> Drawn:
        from climstat.plots import draw, subjects

        figures = []
        if workers.width > 1:
            with suppress(Exception):  # drawing them here will name the fault
                figures = subjects(result)
        count = min(workers.width, len(figures) // _FIGURES_A_WORKER)
        if count < 2:
            return save_figures(draw(result), path, plot_format)
        task = partial(_draw_part, result, path.absolute(), plot_format)
        # Neighbours take about equally long, so each worker gets every few.
        try:
            parts = list(workers.mapper(task, [slice(first, None, count) for first in range(count)]))
        except ClimstatError as error:
            cause = f"{path} was written, but not all figures: {error.cause}"
            return Drawn([], TransientError(cause, "Use fewer --jobs, or --no-plot"))
        return gathered(parts, figures, path, plot_format)

    def export(self, result: "xr.Dataset", params: dict[str, Any]) -> None:
        """Write any files that the command's own options ask for, once the numbers are safe."""

    def _own_warnings(self, ctx: click.Context, written: list[Path]) -> list[str]:
        """Those about the command line and its files, which are no part of the result."""
        warnings = []
        if ctx.meta["seasons_given"] > 1:
            warnings.append(
                f"--season is repeated, and only the last, {ctx.params['season'].name}, is used; "
                "`climstat scorecard` takes several seasons at once"
            )
        tables = [table_path(ctx.params["output"], name) for name in self.further_tables if written]
        if stale := [table for table in tables if table not in written and table.exists()]:
            warnings.append(
                f"{listing(stale)} {'is' if len(stale) == 1 else 'are'} left from before, and no part of "
                "this result; delete or move what you no longer need"
            )
        return warnings

    def invoke(self, ctx: click.Context) -> int:
        params = ctx.params
        terminal = terminal_from(params)
        with terminal, executor_from(params, terminal) as executor:
            result = self.produce(
                params, ctx.meta["words"], Workers(executor.map, terminal.progress, executor.jobs)
            )
        path = params["output"]
        written: list[Path] = []
        try:
            written = save_numbers(result, path) if path else []
        finally:  # numbers that cannot be saved can still be read
            _report(result, self._own_warnings(ctx, written), written, params["style"], terminal)
        self.export(result, params)
        drawn = Drawn()
        if path and not params["no_plot"]:
            # A cluster's workers have been released by now, and need not see this folder.
            with make_executor(executor.jobs if executor.local else 1, None, lambda _: None) as local:
                drawn = self.draw(result, path, params["plot_format"], Workers(local.map, width=local.jobs))
        if written:
            terminal.say("wrote", _listed(written + drawn.paths))
        if failure := result.attrs.get("check_failed"):
            terminal.error(failure, "check failed")
        if drawn.failure:
            raise drawn.failure
        return CHECK_FAILED if failure else 0


def _report(
    result: "xr.Dataset", own_warnings: list[str], written: list[Path], style: str, terminal: Terminal
) -> None:
    """The answer first and the warnings last, with room for the lines that the command has yet to print."""
    warnings = [*own_warnings, *result.attrs.get("warnings", "").splitlines()]
    result = result.assign_attrs(warnings="\n".join(warnings))
    if style != "table" or "summary" not in result.attrs:  # that of `inspect` has none, and is never cut
        show(render(result, style))
        if terminal.verbosity == 0:  # -v shows these among the notes
            for line in remarks_of(result, "qualifications"):
                terminal.say("about the data", line)
        terminal.remarks(result.attrs, remarks_of(result, "warnings", whole=terminal.verbosity > 0))
        return
    to_come = [remark("wrote", _listed(written) + ", with 1,000 figures")] if written else []
    if failure := result.attrs.get("check_failed"):
        to_come.append(remark("check failed", failure))
    screen = shown(result, whole=terminal.verbosity > 0, spare=max(SPARE_LINES, height("\n".join(to_come))))
    show(screen.as_text(with_warnings=False))
    terminal.remarks(result.attrs, screen.warnings)


def _draw_part(result: "xr.Dataset", path: Path, plot_format: str, part: slice) -> Drawn:
    from climstat.plots import draw_part

    return save_figures(draw_part(result, part), path, plot_format)


def _listed(written: list[Path]) -> str:
    """The NetCDF file and the tables by name, and the figures by number."""
    result, *others = written
    *names, last = [str(result), *(path.name for path in others if path.suffix == ".csv")]
    figures = sum(path.suffix != ".csv" for path in others)
    return f"{', '.join(names)} and {last}" + (f", with {counted(figures, 'figure')}" if figures else "")


def _refuse_unquoted_glob(words: list[str], ctx: click.Context) -> None:
    """After ``--obs obs/*.nc``, the shell's second and later matches would be scored as runs."""
    for option, value, following in zip(words, words[1:], words[2:]):
        first, second = Path(value), Path(following)
        if (
            option not in ("--obs", "--target", "--variability", "--peers")
            or first.parent != second.parent
            or value >= following
        ):
            continue
        if not (first.is_file() and second.is_file()):
            continue
        dated_alike = re.sub(r"\d{4,}", "#", value) == re.sub(r"\d{4,}", "#", following)
        runs_elsewhere = any(source.files[0].parent != first.parent for source in ctx.params["datasets"])
        if dated_alike or (runs_elsewhere and first.parent != Path()):
            raise click.UsageError(
                f"{following} follows {option} {value} and would be taken for a run: an unquoted glob? "
                f"Quote it, as in {option} '{first.parent / '*.nc'}', or give the directory. "
                f"If it is a run, put it before {option}.",
                ctx,
            )
