"""The choices that make a surrogate, and how they combine with defaults and with a stored model's."""

import math
from dataclasses import dataclass, replace
from typing import Literal, get_args

import xarray as xr

from climstat.engine.surrogate.families import FitMethod
from climstat.errors import ClimstatError
from climstat.labels import listing
from climstat.methods.surrogate.training import Training
from climstat.notes import Notes

Marginal = Literal["pooled", "normal", "lognormal", "gennormal", "gamma", "gev"]
POOLED: Marginal = "pooled"
#: More fields than this would fill a disk, or their weights the memory.
MAX_SAMPLES = 10_000_000


@dataclass(frozen=True)
class Choices:
    """The fitting options, all settled."""

    marginal: Marginal = POOLED
    fit: FitMethod = "ml"
    variance: float = 1.0
    detrend: bool = False
    at_year: float | None = None
    """None without a trend, and in a stored model that answers for the middle of its period."""

    @classmethod
    def stored_in(cls, model: xr.Dataset) -> "Choices":
        marginal = model["marginal"].item()
        return cls(
            marginal=marginal,
            fit=cls.fit if marginal == POOLED else model["fit"].item(),
            variance=float(model.attrs["variance"]),
            detrend=bool(model.attrs["detrend"]),
            at_year=float(model.attrs["at_year"]) if "at_year" in model.attrs else None,
        )


@dataclass(frozen=True)
class Options:
    """The fitting options as given. One that is None is as in the stored model, or else has its default."""

    marginal: Marginal | None = None
    fit: FitMethod | None = None
    variance: float | None = None
    detrend: bool | None = None
    at_year: float | None = None

    def __post_init__(self) -> None:
        if self.marginal is not None:
            check_choice("--marginal", self.marginal, get_args(Marginal))
        if self.fit is not None:
            check_choice("--fit", self.fit, get_args(FitMethod))
        if self.variance is not None and not 0 < self.variance <= 1:
            raise ClimstatError(f"--variance is {self.variance}", "Give a share above 0 and up to 1")
        if self.at_year is not None and not math.isfinite(self.at_year):
            raise ClimstatError(f"--at-year is {self.at_year}", "Give a year")

    def over(self, base: Choices, training: Training, notes: Notes) -> Choices:
        """The choices of ``base``, with these options in place of its own where they were given."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        chosen = replace(base, **given)
        chosen = self._with_family_for_fit(chosen, base, training, notes)
        return self._with_year(chosen, base, training)

    def _with_family_for_fit(
        self, chosen: Choices, base: Choices, training: Training, notes: Notes
    ) -> Choices:
        """A method of fitting needs a named family. If none was named, it is the paper's."""
        if self.fit is None or chosen.marginal != POOLED:
            return chosen
        if self.marginal == POOLED:
            notes.note("--fit does not apply to the pooled marginal")
            return replace(chosen, fit=base.fit)
        family: Marginal = "lognormal" if training.rain else "gennormal"
        notes.note(f"--fit is for a named family, so the marginal is {family}")
        return replace(chosen, marginal=family)

    def _with_year(self, chosen: Choices, base: Choices, training: Training) -> Choices:
        """A newly fitted trend answers for the last year, unless another was named."""
        if not chosen.detrend:
            if self.at_year is not None:
                raise ClimstatError(
                    "without a trend, all years have the same climate", "Give --at-year with --detrend"
                )
            return replace(chosen, at_year=None)
        if chosen.at_year is None and not base.detrend:
            return replace(chosen, at_year=float(training.years.max()))
        return chosen


def check_choice(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ClimstatError(f"{option} is {value!r}", f"Choose from {listing(choices)}")
