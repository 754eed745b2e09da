"""The steps of a recipe, each of which is a command with its long options as keys."""

import hashlib
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from climstat.api.job import Job, Observations
from climstat.batch.means import StoredMeans
from climstat.batch.recipe import Recipe, check_keys, unknown
from climstat.batch.step import ALTERNATIVES
from climstat.cli import options
from climstat.cli.command import ResultCommand, input_files, selection_from, start_blas
from climstat.cli.options import DATASET
from climstat.cli.registry import command_names, load_command
from climstat.cli.scoring import IndexedCommand
from climstat.common.labels import counted, joined, listing
from climstat.common.notes import Notes
from climstat.common.statistics import DOUBTFUL_VERDICT
from climstat.errors import ClimstatError
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.selection import option_names
from climstat.outputs.headline import Headline, named
from climstat.outputs.save import Drawn
from climstat.parallel.tasks import SERIAL, Workers
from climstat.version import READING

if TYPE_CHECKING:
    import xarray as xr

#: These change how a result is shown, or how a run's own files are understood, but not what it is held to.
_NO_BEARING = ("no-plot", "plot-format", "seed", "baseline", *option_names(affecting="reading"))
#: These name files, which count by what they hold.
_FILES = ("obs", "variability", "params")
#: These show in the observed values, once those are read.
_IN_OBSERVED_VALUES = option_names(affecting="observed values")


@dataclass(frozen=True, eq=False)
class CommandStep:
    name: str
    settings: dict[str, Any]
    words: list[str]
    params: dict[str, Any]
    pool_size: int | None
    baseline: str
    missing: ClimstatError | None = None
    observations: Observations | None = None
    means: StoredMeans | None = None

    def storing(self, means: StoredMeans) -> "CommandStep":
        """This step, which then stores what it reads of the runs and of its own datasets."""

        def stored(value: Any) -> Any:
            if isinstance(value, Source):
                return means.of_input(value, self.name)
            return tuple(map(stored, value)) if type(value) is tuple else value

        return replace(self, params={name: stored(value) for name, value in self.params.items()}, means=means)

    def _stored(self, run: Source) -> Source:
        return self.means.of_run(run, self.name) if self.means else run

    @property
    def datasets(self) -> list[Source]:
        return [value for own in self.params.values() for value in _flat(own) if isinstance(value, Source)]

    @property
    def _command(self) -> ResultCommand:
        return _step_command(self.settings["command"], self.name)

    @cached_property
    def inputs(self) -> dict[str, list[Path]]:
        files = {name: list(input_files(value)) for name, value in self.params.items()}
        return {name.replace("_", "-"): paths for name, paths in files.items() if paths}

    @property
    def definitions(self) -> dict[str, int]:
        return {"reading": READING} | self._command.definitions(self.params)

    @property
    def needs_baseline(self) -> bool:
        return bool(self.baseline) and not self.params["obs"]

    @property
    def metric(self) -> str:
        return str(self.params.get("metric", "score"))

    @cached_property
    def field_weights(self) -> dict[str, float]:
        return dict(self.params.get("weight", ()))

    @property
    def draws(self) -> bool:
        return not self.params["no_plot"]

    @property
    def ranked(self) -> Mapping[str, Sequence[str]]:
        return {number: (*options, ALTERNATIVES) for number, options in self._command.ranked.items()}

    def terms(self, words: Sequence[str]) -> dict[str, list[str]]:
        options = (param for param in self._command.params if isinstance(param, click.Option))
        defaults = {f"{option.opts[-1]}={option.default}" for option in options}
        terms = defaultdict(list, command=[words[0]])
        for word in sorted(words[1:]):
            key, _, value = word.removeprefix("--").partition("=")
            if word.startswith("--") and word not in defaults:
                terms[key].append(value)
        return {
            key: own for key, own in terms.items() if key not in _NO_BEARING + _FILES + _IN_OBSERVED_VALUES
        }

    def _job(self) -> Job:
        """One that sees no runs, or not all, and so cannot tell which cells they share."""
        demands = self._command.demands(self.params)
        if demands.limit and demands.limit.shared:
            demands = replace(demands, limit=None)
        return Job(selection_from(self.params), self.params["seed"], SERIAL, self.observations, demands)

    def with_observations(self) -> "CommandStep":
        start_blas()
        if not (sources := self.params.get("obs")):
            return self
        from climstat.inputs.describe.scan import field_names

        if not self.params["var"] and any(len(field_names(source)) > 1 for source in sources):
            return self  # each run's only field tells which of them is meant
        # They are read as they would be beside a run, for which they can stand in themselves.
        return replace(
            self, observations=self._command.shared_observations(self._job(), self.params, sources[0])
        )

    def _observed(self) -> list["xr.Dataset"]:
        if isinstance(self.observations, tuple):
            return [self.observations[0]]
        return self.observations.datasets if self.observations else []

    def observed_digest(self) -> str | None:
        return _digest(self._observed())

    def alternatives_digest(self) -> str | None:
        if self.observations is None or isinstance(self.observations, tuple):
            return None
        return _digest([each for own in self.observations.alternatives.values() for each in own])

    def references_digest(self) -> str | None:
        if self.observations or not (isinstance(self._command, IndexedCommand) and self.params["obs"]):
            return None
        try:
            observed = self._command.shared_observations(self._job(), self.params, self.params["obs"][0])
        except (ClimstatError, OSError, MemoryError):  # a run may need only fields that can be read
            return None
        return replace(self, observations=observed).observed_digest()

    def observed_sds(self, fields: Sequence[str]) -> dict[tuple[str, str, str], float]:
        assert isinstance(self._command, IndexedCommand)
        step = self._with_observations_of(fields)
        return self._command.observed_sds(step._job(), step.params)

    def _with_observations_of(self, fields: Sequence[str]) -> "CommandStep":
        """Those of a stored result's fields, if each run chooses its own."""
        from climstat.inputs.request.variable import Variable

        if self.observations:
            return self
        variables = tuple(map(Variable.parse, fields))
        return replace(self, params=self.params | {"var": variables}).with_observations()

    @property
    def choice_of_observations(self) -> list[str]:
        return sorted(word for word in self.words if word.partition("=")[0][2:] in _IN_OBSERVED_VALUES)

    def was_made_with(self, result: Path) -> bool:
        from climstat.outputs.netcdf import open_result

        stored = open_result(result)
        observed = self._with_observations_of(stored["field"].values.tolist())._observed()
        return self._command.was_made_with(stored, observed[0], self.params)

    def is_about_inputs(self, error: BaseException) -> bool:
        if isinstance(error, click.UsageError):
            return True
        if not isinstance(error, ClimstatError):
            return False
        files = (path for paths in self.inputs.values() for path in paths)
        names = (*self.datasets, *files)
        return error.cause.startswith(tuple(f"{name}{mark}" for name in names for mark in ":,"))

    def check(self, run: Source, companion: Source) -> None:
        run, companion = self._stored(run), self._stored(companion)
        if check_alone := getattr(self._command, "check_alone", None):
            check_alone(self.params, run)
            return
        if dim := self.params.get("each"):
            run, companion = self._first_runs(run, companion, dim)
        else:
            self._command.check_member(self.params, run)
        observations = self.observations
        if observations is None and "seasons" in self.params and self.params["obs"]:
            observations = self._command.shared_observations(self._job(), self.params, run)
        if observations and not isinstance(observations, tuple):
            seasons = {fields.attrs["season"] for fields in observations.frames.read(run)}
            if lacking := [own.name for own in self.params["seasons"] if own.name not in seasons]:
                raise ClimstatError(
                    f"{run}: it cannot supply {listing(lacking)}", "Wait for it to grow, or move it"
                )
            return
        job = self._job()
        if observed := self.params.get("obs") or list(filter(None, [self.params.get("target")])):
            reference, frame = job.observed(observed, [run])
        else:
            reference, frame = job.reference([companion], [run], members="each_month" in self.params)
        fields = frame.read(run)
        if (fewest := self._command.pooling.fewest_shared_years) and frame.years is not None:
            shared = set(frame.years) & set(fields["year"].values if "year" in fields.coords else ())
            if len(shared) < fewest:
                raise ClimstatError(
                    f"{run}: it shares only {counted(len(shared), 'year')} with {reference.attrs['origin']}",
                    "Wait for it to grow, or move it",
                )

    def _first_runs(self, dataset: Source, companion: Source, dim: str) -> tuple[Source, Source]:
        """Under --each, the first run of each dataset stands for the others, whose files are the same."""
        from climstat.inputs.describe.ensembles import runs_in, with_dataset_label

        runs = runs_in(dataset, dim, self.params["var"])
        for run in runs:
            try:
                self._command.check_member(self.params, with_dataset_label(run))
            except ClimstatError:  # it has the longer label only beside another dataset with the same ones
                self._command.check_member(self.params, run)
        return runs[0], runs_in(companion, dim, self.params["var"])[0]

    def produce(
        self, runs: Sequence[Source], baseline: Source | None, output: Path, workers: Workers
    ) -> "xr.Dataset":
        if baseline is None:
            return self._call(runs, "", output, workers)
        pair = self._call(list(dict.fromkeys([*runs, baseline])), baseline.label, output, workers)
        if of_own_run := getattr(self._command, "of_own_run", None):
            return of_own_run(pair, runs[0].label)
        if baseline in runs or "p_differs" in pair:
            return pair.assign_attrs(own_run=runs[0].label)  # so that the baseline's maps are drawn once
        # Unlike a scorecard's, a run's cost and check would be affected by the run beside it.
        return _with_test(self._call(runs, "", output, workers), pair)

    def _call(self, runs: Sequence[Source], baseline: str, output: Path, workers: Workers) -> "xr.Dataset":
        datasets = tuple(map(self._stored, runs)) or self.params["datasets"]
        params = self.params | {"datasets": datasets, "output": output}
        labelled = [f"{run.label}={run.location}" for run in runs]
        words = [self.words[0], *labelled, *self.words[1:], "-o", str(output)]
        if baseline:
            params["baseline"] = baseline
            words.append(f"--baseline={baseline}")
        return self._command.produce(params, words, workers, self.observations)

    def headline(self, result: "xr.Dataset") -> Headline:
        headline = self._command.headline(result)
        if not self.baseline or "overall_verdict" not in result or "overall_change" in result:
            return headline
        return replace(headline, values={**headline.values, **named(result, "p_baseline score_change")})

    def draw(self, result: "xr.Dataset", output: Path, workers: Workers) -> Drawn:
        return self._command.draw(result, output, self.params["plot_format"], workers)


def _flat(value: object) -> Sequence[object]:
    return value if isinstance(value, tuple | list) else [value]


def _digest(datasets: Sequence["xr.Dataset"]) -> str | None:
    if not datasets:
        return None
    whole = hashlib.sha256()
    for dataset in datasets:
        for part in _essentials(dataset):
            whole.update(part)
    return whole.hexdigest()[:20]


def _essentials(observed: "xr.Dataset") -> Iterator[bytes]:
    """The season, cells, years, units and values; in single precision, which rounding seldom reaches."""
    import numpy as np

    yield str(observed.attrs.get("season")).encode()
    for name in sorted(map(str, observed.variables)):
        values = observed[name].values
        yield f"{name} {observed[name].attrs.get('units')} {values.shape}".encode()
        for part in np.atleast_1d(values):
            yield np.nan_to_num(np.asarray(part, dtype="f4") + 0, nan=np.inf).tobytes()


def _with_test(alone: "xr.Dataset", pair: "xr.Dataset") -> "xr.Dataset":
    """A run's own result, with the test from its result beside the baseline."""
    test = pair[["p_baseline", "score_change", "overall_verdict"]].sel(run=alone["run"])
    of_test = (
        line for line in pair.attrs.get("warnings", "").splitlines() if line.startswith(DOUBTFUL_VERDICT)
    )
    notes = Notes().absorb(
        alone.attrs, {"notes": pair.attrs.get("notes", ""), "warnings": "\n".join(of_test)}
    )
    # Scripts rely on the test's columns following those of the RMSE.
    columns = shlex.split(alone.attrs["table_columns"])
    position = columns.index(f"rmse_{alone['field'].values[-1]}") + 1
    columns[position:position] = ["p_baseline", "score_change"]
    return alone.assign(test.data_vars).assign_attrs(
        {name: pair.attrs[name] for name in ("baseline", "inputs")} | notes.as_attrs(),
        table_columns=joined(columns),
    )


def _step_command(name: str, where: str) -> ResultCommand:
    """Any command that gives a result can be a step."""
    if name in command_names() and isinstance(command := load_command(name), ResultCommand):
        return command
    steps = [each for each in command_names() if isinstance(load_command(each), ResultCommand)]
    raise unknown(name, steps, where, "command")


# --- From a recipe's tables to steps

_OWN_KEYS = ("name", "command", "pool", "datasets")
#: These belong to `evaluate` itself.
_NOT_KEYS = {"output", *(option.name for option in options.RUNNING)}


def bind_steps(recipe: Recipe) -> list[CommandStep]:
    steps = [_bind(table, number, recipe) for number, table in enumerate(recipe.steps, start=1)]
    names = [step.name for step in steps]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ClimstatError(f"{recipe.path}: two steps are named {twice[0]!r}", "Give each step its own name")
    return steps


def _bind(table: dict[str, object], number: int, recipe: Recipe) -> CommandStep:
    name = str(table.get("name", table.get("command", number)))
    where = f"{recipe.path}, step {name!r}"
    if not name or name.startswith(".") or "/" in name:
        raise ClimstatError(
            f"{where}: this cannot name a file", "Use a name without slashes or a leading dot"
        )
    if "command" not in table:
        raise ClimstatError(f"{where}: no command", 'Add one, such as command = "gmrf-cost"')
    command_name = str(table["command"]).strip().lower()
    command = _step_command(command_name, where)
    keys = _options_by_key(command)
    check_keys(table, [*_OWN_KEYS, *keys], where)
    settings = {key: value for key, value in table.items() if key != "name"} | {"command": command_name}

    pool = _is_pooled(settings, command, where)
    fixed = _fixed_datasets(settings, recipe, where)
    # Whether a run's baseline is to hand is known only as the step runs. Its score does not depend on that.
    baseline = "" if pool or fixed else settings.pop("baseline", "")
    if isinstance(baseline, bool | list | dict):
        raise ClimstatError(f"{where}: baseline = {baseline!r}", "Give the name of one run, in quotes")
    words = [word for key in settings if key in keys for word in _words(key, settings[key], keys[key], where)]

    if isinstance(command, IndexedCommand) and not (
        baseline or settings.get("obs") or settings.get("baseline")
    ):
        raise ClimstatError(
            f"{where}: there is nothing to compare the runs with",
            'Give obs = "PATH", baseline = "RUN", or both',
        )

    takes_runs = not (fixed or "shape" in settings or "model" in settings)
    # Any file that exists can stand in for a dataset while the options are parsed.
    stand_in = str(recipe.path)
    missing = None
    try:
        params = _parsed(command, words, [stand_in] if takes_runs else fixed, recipe, where)
    except ClimstatError as error:  # a dataset may be away for a while, which need not stop other steps
        missing = error
        datasets = [stand_in] if takes_runs or fixed else []
        params = _parsed(command, _with_stand_ins(words, keys, stand_in), datasets, recipe, where)

    pool_size: int | None = 0
    if takes_runs:
        params["datasets"] = ()
        pool_size = command.pooling.fewest_runs or (1 if pool else None)
        if "each" in settings:
            if pool_size is None:
                raise ClimstatError(
                    f"{where}: each makes several runs of one, and this step gives a result for each run",
                    "Add pool = true, for one result that holds them all",
                )
            pool_size = 1  # one dataset may hold all the runs that the command needs
    return CommandStep(
        name, settings, [command_name, *fixed, *words], params, pool_size, str(baseline), missing
    )


def _options_by_key(command: ResultCommand) -> dict[str, click.Option]:
    own = (param for param in command.params if isinstance(param, click.Option))
    return {option.opts[-1].removeprefix("--"): option for option in own if option.name not in _NOT_KEYS}


def _is_pooled(settings: dict[str, object], command: ResultCommand, where: str) -> bool:
    (argument,) = (param for param in command.params if isinstance(param, click.Argument))
    pool = settings.get("pool", False)
    if not isinstance(pool, bool) or (pool and argument.nargs == 1):
        raise ClimstatError(
            f"{where}: pool is true or false, and only for commands that take several datasets", "Correct it"
        )
    return pool


def _fixed_datasets(settings: dict[str, object], recipe: Recipe, where: str) -> list[str]:
    """Those that a step names itself, in place of the runs."""
    fixed = _texts(settings.get("datasets", []))
    if any((recipe.folder / item).is_relative_to(recipe.output) for item in fixed):
        raise ClimstatError(
            f"{where}: its datasets are results of this recipe", "Make them the runs of a second recipe"
        )
    return fixed


def _with_stand_ins(words: list[str], keys: dict[str, click.Option], stand_in: str) -> list[str]:
    replaced = []
    for word in words:
        key = word.removeprefix("--").partition("=")[0]
        replaced.append(f"--{key}={stand_in}" if keys[key].type is DATASET or key == "peers" else word)
    return replaced


def _parsed(
    command: ResultCommand, words: list[str], datasets: list[str], recipe: Recipe, where: str
) -> dict[str, Any]:
    parser = click.Command(command.name, params=command.params)
    try:
        return parser.make_context(command.name, [*words, "--", *datasets], obj=recipe.folder).params
    except click.UsageError as error:
        raise ClimstatError(
            f"{where}: {error.format_message().rstrip('.')}", f"See `climstat {command.name} --help`"
        ) from error
    except ClimstatError as error:
        raise ClimstatError(f"{where}: {error.cause}", error.remedy) from error


def _texts(value: object) -> list[str]:
    """A key's values, as they would be typed.

    >>> _texts({"tas": 0.5, "nordic": ["A", "B"]})
    ['tas=0.5', 'nordic=A,B']
    """
    if isinstance(value, dict):
        return [f"{name}={','.join(_texts(item))}" for name, item in value.items()]
    return [str(item) for item in value] if isinstance(value, list) else [str(value)]


def _words(key: str, value: object, option: click.Option, where: str) -> list[str]:
    """A key and its value as they would be typed."""
    if option.is_flag != isinstance(value, bool):
        remedy = "Write true or false" if option.is_flag else "Give it a value"
        raise ClimstatError(f"{where}: {key} = {value!r}", remedy)
    if option.is_flag:
        return [f"--{key}"] if value else []
    items = _texts(value)
    if not option.multiple:
        # period = [1979, 2009], point = [40, 250] and kernels = [6, 8] are each one value.
        separator = next((mark for mark in "x,:" if mark in option.type.name), ",")
        items = [separator.join(items)]
    return [f"--{key}={item}" for item in items]
