"""The choices that make a surrogate, and how they combine with defaults and with a stored model's."""

import math
from dataclasses import dataclass, replace

import xarray as xr

from climstat.engine.surrogate.marginals import FAMILIES
from climstat.errors import ClimstatError
from climstat.labels import listing
from climstat.methods.surrogate.training import Training
from climstat.notes import Notes

POOLED = "pooled"
MARGINALS = (POOLED, *FAMILIES)
MAX_SAMPLES = 10_000_000
FITS = ("ml", "moments", "lmoments")


@dataclass(frozen=True)
class Choices:
    """The fitting options, all settled."""

    marginal: str = POOLED
    fit: str = "ml"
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

    marginal: str | None = None
    fit: str | None = None
    variance: float | None = None
    detrend: bool | None = None
    at_year: float | None = None

    def __post_init__(self) -> None:
        if self.marginal not in (None, *MARGINALS):
            raise ClimstatError(f"unknown marginal {self.marginal!r}", f"Choose from {listing(MARGINALS)}")
        if self.fit not in (None, *FITS):
            raise ClimstatError(f"unknown fit {self.fit!r}", f"Choose from {listing(FITS)}")
        if self.variance is not None and not 0 < self.variance <= 1:
            raise ClimstatError(
                f"the variance to keep is {self.variance}", "Give a share above 0 and up to 1"
            )
        if self.at_year is not None and not math.isfinite(self.at_year):
            raise ClimstatError(f"at_year is {self.at_year}", "Give a year")

    def over(self, base: Choices, training: Training, notes: Notes) -> Choices:
        chosen = replace(base, **{key: value for key, value in vars(self).items() if value is not None})
        if self.fit and chosen.marginal == POOLED:
            if self.marginal:
                notes.note("--fit does not apply to the pooled marginal")
                chosen = replace(chosen, fit=base.fit)
            else:
                chosen = replace(chosen, marginal="lognormal" if training.rain else "gennormal")
                notes.note(f"--fit is for a named family, so the marginal is {chosen.marginal}")
        if not chosen.detrend:
            if self.at_year is not None:
                raise ClimstatError(
                    "without a trend, all years have the same climate", "Give --at-year with --detrend"
                )
            return replace(chosen, at_year=None)
        if chosen.at_year is None and not base.detrend:
            return replace(chosen, at_year=float(training.years.max()))
        return chosen
