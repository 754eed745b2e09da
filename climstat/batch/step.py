"""What an evaluation needs of a step. The command line supplies steps, from its own options."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from climstat.errors import ClimstatError
from climstat.inputs.request.datasets import Source
from climstat.outputs.headline import Headline
from climstat.outputs.save import Drawn
from climstat.parallel.tasks import Workers

if TYPE_CHECKING:
    import xarray as xr

#: The name of such products among a step's inputs. No ranked number depends on them.
ALTERNATIVES = "alternatives"


class Step(Protocol):
    """A command with its settings."""

    @property
    def name(self) -> str: ...

    @property
    def settings(self) -> Mapping[str, Any]: ...

    @property
    def words(self) -> Sequence[str]:
        """The command and its options, as they would be typed."""

    @property
    def inputs(self) -> Mapping[str, Sequence[Path]]:
        """Its files other than the runs, by the option that names them."""

    @property
    def datasets(self) -> Sequence[Source]:
        """Those of its inputs that are read as the runs are, such as observations."""

    @property
    def missing(self) -> ClimstatError | None:
        """Says which of its datasets could not be found, if any. It then cannot be done."""

    @property
    def definitions(self) -> dict[str, int]:
        """See `Fingerprint.definitions`."""

    @property
    def pool_size(self) -> int | None:
        """None if it is done for each run; else the runs that it needs, which is 0 if it takes none."""

    @property
    def baseline(self) -> str:
        """The run that each run is tested against, if the step is done for each and has one."""

    @property
    def needs_baseline(self) -> bool:
        """Whether it has no observations, and so nothing else to compare a run with."""

    @property
    def metric(self) -> str:
        """What the report leads with: ``rmse`` or ``score``."""

    @property
    def field_weights(self) -> Mapping[str, float]:
        """Those that were given for the RMSE index."""

    @property
    def draws(self) -> bool:
        """Whether it has figures."""

    @property
    def ranked(self) -> Mapping[str, Sequence[str]]:
        """The headline figures that rank runs, each with the options that have no bearing on it."""

    def terms(self, words: Sequence[str]) -> dict[str, list[str]]:
        """Of some words, the options that set the terms of a comparison, beyond the observed values."""

    def with_observations(self) -> "Step":
        """This step with its observations read, for all runs to use."""

    def observed_digest(self) -> str | None:
        """Of the values that `with_observations` read; None if each run chooses its own."""

    def alternatives_digest(self) -> str | None:
        """The same of any further products of their fields."""

    def references_digest(self) -> str | None:
        """Where each run chooses its own observed values: of every field's reference, if that can be read."""

    def observed_sds(self, fields: Sequence[str]) -> dict[tuple[str, str, str], float]:
        """What the RMSE index divides by in each field, season and region, for a run with these fields."""

    @property
    def choice_of_observations(self) -> list[str]:
        """The words that choose among the observed values."""

    def was_made_with(self, result: Path) -> bool:
        """Whether a result of release 1.0.0 had the observations that `with_observations` read."""

    def is_about_inputs(self, error: BaseException) -> bool:
        """Whether an error blames the step's own files or settings, and not a run."""

    def check(self, run: Source, companion: Source) -> None:
        """Raise if this step cannot use the run, beside its observations or else beside ``companion``."""

    def produce(
        self, runs: Sequence[Source], baseline: Source | None, output: Path, workers: Workers
    ) -> "xr.Dataset": ...

    def headline(self, result: "xr.Dataset") -> Headline: ...

    def draw(self, result: "xr.Dataset", output: Path, workers: Workers) -> Drawn: ...
