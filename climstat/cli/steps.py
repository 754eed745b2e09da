"""A recipe's step: a command with its settings."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from climstat.batch.recipe import unknown
from climstat.cli.blas import start_blas
from climstat.cli.command import ResultCommand, input_files, selection_from
from climstat.cli.job import Job, Observations
from climstat.cli.registry import command_names, load_command
from climstat.errors import ClimstatError
from climstat.inputs.request.datasets import Source
from climstat.labels import counted, listing
from climstat.outputs.headline import Headline, named
from climstat.outputs.report.cases import overall_verdict
from climstat.outputs.save import Drawn
from climstat.parallel.tasks import SERIAL, Workers
from climstat.version import READING

if TYPE_CHECKING:
    import xarray as xr

#: These change how a result is shown, or how a run's own files are understood, but not what it is held to.
_NO_BEARING = ("no-plot", "plot-format", "seed", "baseline", "assume-units", "overlap", "stamps")
#: These name files, which count by what they hold.
_FILES = ("obs", "variability", "params")
#: These show in the observed values, once those are read.
_IN_OBSERVED_VALUES = ("var", "season", "lat", "lon", "grid", "units", "obs-period")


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

    @property
    def _command(self) -> ResultCommand:
        return step_command(self.settings["command"], self.name)

    @cached_property
    def inputs(self) -> dict[str, list[Path]]:
        files = {name: list(input_files(value)) for name, value in self.params.items()}
        return {name.replace("_", "-"): paths for name, paths in files.items() if paths}

    @property
    def definitions(self) -> dict[str, int]:
        return {"reading": READING} | self._command.definitions(self.params)

    @property
    def draws(self) -> bool:
        return not self.params["no_plot"]

    @property
    def ranked(self) -> Mapping[str, Sequence[str]]:
        return self._command.ranked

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
        if not (datasets := self._observed()):
            return None
        whole = hashlib.sha256()
        for dataset in datasets:
            for part in _essentials(dataset):
                whole.update(part)
        return whole.hexdigest()[:20]

    @property
    def choice_of_observations(self) -> list[str]:
        return sorted(word for word in self.words if word.partition("=")[0][2:] in _IN_OBSERVED_VALUES)

    def was_made_with(self, result: Path) -> bool:
        from climstat.outputs.netcdf import open_result

        stored = open_result(result)
        observed = self._observed()
        if not observed:
            from climstat.inputs.request.variable import Variable

            fields = tuple(Variable.parse(name) for name in stored["field"].values)
            observed = replace(self, params=self.params | {"var": fields}).with_observations()._observed()
        return self._command.was_made_with(stored, observed[0], self.params)

    def is_about_inputs(self, error: BaseException) -> bool:
        if isinstance(error, click.UsageError):
            return True
        if not isinstance(error, ClimstatError):
            return False
        sources = [value for own in self.params.values() for value in _flat(own) if isinstance(value, Source)]
        files = (path for paths in self.inputs.values() for path in paths)
        return error.cause.startswith(tuple(f"{name}{mark}" for name in (*sources, *files) for mark in ":,"))

    def check(self, run: Source, companion: Source) -> None:
        self._command.check_member(self.params, run)
        if self.observations and not isinstance(self.observations, tuple):
            seasons = {fields.attrs["season"] for fields in self.observations.frames.read(run)}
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

    def draw(self, result: "xr.Dataset", output: Path) -> Drawn:
        return self._command.draw(result, output, self.params["plot_format"])


def _flat(value: object) -> Sequence[object]:
    return value if isinstance(value, tuple | list) else [value]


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


def step_command(name: str, where: str) -> ResultCommand:
    """Any command that gives a result can be a step."""
    if name in command_names() and isinstance(command := load_command(name), ResultCommand):
        return command
    steps = [each for each in command_names() if isinstance(load_command(each), ResultCommand)]
    raise unknown(name, steps, where, "command")
