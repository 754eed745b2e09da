"""A recipe's steps, bound to the commands: their keys are the commands' own long options."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from climstat.batch.recipe import Recipe, check_keys, unknown
from climstat.cli import options
from climstat.cli.command import ResultCommand, input_files, selection_from
from climstat.cli.job import Job, Reference
from climstat.cli.registry import command_names, load_command
from climstat.errors import ClimstatError
from climstat.inputs.request.datasets import Source
from climstat.labels import counted
from climstat.outputs.headline import Headline, named
from climstat.outputs.report.cases import overall_verdict
from climstat.parallel.tasks import SERIAL, Workers

if TYPE_CHECKING:
    import xarray as xr

_OWN_KEYS = ("name", "command", "pool", "datasets")
#: These belong to `evaluate` itself.
_NOT_KEYS = {"output", *(option.name for option in options.RUNNING)}


@dataclass(frozen=True, eq=False)
class CommandStep:
    name: str
    settings: dict[str, Any]
    words: list[str]
    params: dict[str, Any]
    pool_size: int | None
    baseline: str
    observations: Reference | None = None

    @property
    def _command(self) -> ResultCommand:
        return _step_command(self.settings["command"], self.name)

    @property
    def files(self) -> list[Path]:
        return list(input_files(list(self.params.values())))

    @property
    def definitions(self) -> dict[str, int]:
        return self._command.definitions(self.params)

    def _job(self) -> Job:
        return Job(selection_from(self.params), self.params["seed"], SERIAL)

    def sharing(self, run: Source) -> "CommandStep":
        if not self.params.get("obs") or "season" not in self.params:  # a frame holds one season
            return self
        try:
            return replace(self, observations=self._job().reference(self.params["obs"], [run], observed=True))
        except Exception:  # each run will meet the same error, and record it
            return self

    def check(self, run: Source, companion: Source) -> None:
        job, reading = self._job(), {"members": "each_month" in self.params}
        observed = self.params.get("obs") or list(filter(None, [self.params.get("target")]))
        reference, frame = job.reference(observed or [companion], [run], observed=bool(observed), **reading)
        fields = frame.read(run)
        if (fewest := self._command.pooling.fewest_shared_years) and frame.years is not None:
            shared = set(frame.years) & set(fields["year"].values if "year" in fields.coords else ())
            if len(shared) < fewest:
                raise ClimstatError(
                    f"{run}: it shares only {counted(len(shared), 'year')} with {reference.attrs['origin']}",
                    "Wait for it to grow, or move it",
                )

    def produce(
        self, runs: Sequence[Source], baseline: Source | None, output: Path, workers: Workers
    ) -> "xr.Dataset":
        if baseline is None:
            return self._call(runs, "", output, workers)
        pair = self._call(list(dict.fromkeys([*runs, baseline])), baseline.label, output, workers)
        if baseline in runs or "overall_change" in pair:
            return pair.assign_attrs(own_run=runs[0].label)  # so that the baseline's maps are drawn once
        # Unlike a scorecard's, a run's cost and check would be affected by the run beside it.
        return _with_test(self._call(runs, "", output, workers), pair)

    def _call(self, runs: Sequence[Source], baseline: str, output: Path, workers: Workers) -> "xr.Dataset":
        params = self.params | {"datasets": tuple(runs) or self.params["datasets"], "output": output}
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

    def write(self, result: "xr.Dataset", output: Path, finish: Callable[..., "xr.Dataset"]) -> None:
        self._command.write(result, self.params | {"output": output}, finish)


def _with_test(alone: "xr.Dataset", pair: "xr.Dataset") -> "xr.Dataset":
    """A run's own result, with the test from its result beside the baseline."""
    run, baseline = pair["run"].values
    change = pair["score"].sel(run=[run]) - pair["score"].sel(run=baseline, drop=True)
    meaning = "-1 if better than the baseline by more than weather, 1 if worse, and else 0"
    tested = alone.assign(
        p_baseline=pair["p_baseline"].sel(run=[run]),
        score_change=change.assign_attrs(long_name="score, minus the baseline's", units="1"),
        overall_verdict=("run", [overall_verdict(pair, run)], {"long_name": meaning}),
    )
    return tested.assign_attrs(
        {name: pair.attrs[name] for name in ("baseline", "inputs")},
        table_columns=f"{alone.attrs['table_columns']} p_baseline score_change",
    )


def _step_command(name: str, where: str) -> ResultCommand:
    """Any command that gives a result can be a step."""
    if name in command_names() and isinstance(command := load_command(name), ResultCommand):
        return command
    steps = [each for each in command_names() if isinstance(load_command(each), ResultCommand)]
    raise unknown(name, steps, where, "command")


def bind_steps(recipe: Recipe) -> list[CommandStep]:
    steps = [_bind(table, number, recipe) for number, table in enumerate(recipe.steps, start=1)]
    names = [step.name for step in steps]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ClimstatError(f"{recipe.path}: two steps are named {twice[0]!r}", "Give each step its own name")
    return steps


def _bind(table: dict[str, Any], number: int, recipe: Recipe) -> CommandStep:
    name = str(table.get("name", table.get("command", number)))
    where = f"{recipe.path}, step {name!r}"
    if not name or name.startswith(".") or "/" in name:
        raise ClimstatError(
            f"{where}: this cannot name a file", "Use a name without slashes or a leading dot"
        )
    if "command" not in table:
        raise ClimstatError(f"{where}: no command", 'Add one, such as command = "gmrf-cost"')
    table = table | {"command": str(table["command"]).strip().lower()}
    command = _step_command(table["command"], where)
    keys = {
        p.opts[-1][2:]: p for p in command.params if isinstance(p, click.Option) and p.name not in _NOT_KEYS
    }
    check_keys(table, [*_OWN_KEYS, *keys], where)
    (argument,) = (param for param in command.params if isinstance(param, click.Argument))
    if not isinstance(pool := table.get("pool", False), bool) or (pool and argument.nargs == 1):
        raise ClimstatError(
            f"{where}: pool is true or false, and only for commands that take several datasets", "Correct it"
        )

    fixed = [str(item) for item in _listed(table.get("datasets", []))]
    # Whether a run's baseline is to hand is known only on the night. Its score does not depend on that.
    baseline = "" if pool or fixed else table.pop("baseline", "")
    if isinstance(baseline, bool | list | dict):
        raise ClimstatError(f"{where}: baseline = {baseline!r}", "Give the name of one run, in quotes")
    words = [
        word for key, value in table.items() if key in keys for word in _words(key, value, keys[key], where)
    ]
    if any((recipe.folder / item).is_relative_to(recipe.output) for item in fixed):
        raise ClimstatError(
            f"{where}: its datasets are results of this recipe", "Make them the runs of a second recipe"
        )
    takes_runs = not (fixed or "shape" in table or "model" in table)
    try:
        # Any file that exists can stand in for the runs while the options are parsed.
        stand_in = [str(recipe.path)] * takes_runs
        params = click.Command(command.name, params=command.params).make_context(
            command.name, [*words, "--", *fixed, *stand_in], obj=recipe.folder
        ).params  # fmt: skip
    except click.UsageError as error:
        raise ClimstatError(
            f"{where}: {error.format_message().rstrip('.')}", f"See `climstat {command.name} --help`"
        ) from error
    except ClimstatError as error:
        raise ClimstatError(f"{where}: {error.cause}", error.remedy) from error
    pool_size = (command.pooling.fewest_runs or (1 if pool else None)) if takes_runs else 0
    settings = {key: value for key, value in table.items() if key != "name"}
    params |= {"datasets": ()} if takes_runs else {}
    return CommandStep(name, settings, [table["command"], *fixed, *words], params, pool_size, str(baseline))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _words(key: str, value: Any, option: click.Option, where: str) -> list[str]:
    """A key and its value as they would be typed."""
    if option.is_flag != isinstance(value, bool):
        raise ClimstatError(
            f"{where}: {key} = {value!r}", "Write true or false" if option.is_flag else "Give it a value"
        )
    if option.is_flag:
        return [f"--{key}"] * value
    pairs = isinstance(value, dict)
    items = [f"{name}={item}" for name, item in value.items()] if pairs else list(map(str, _listed(value)))
    if (
        not option.multiple
    ):  # period = [1979, 2009], point = [40, 250] and kernels = [6, 8] are each one value
        items = [next((mark for mark in "x,:" if mark in option.type.name), ",").join(items)]
    return [f"--{key}={item}" for item in items]
