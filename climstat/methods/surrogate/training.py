"""What a surrogate is made from: the options of its fit, and its samples."""

import math
import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, get_args

import numpy as np
import xarray as xr
from scipy.special import ndtr

from climstat.common import units
from climstat.common.labels import field_title, listing, year_ranges
from climstat.common.notes import Notes
from climstat.engine.surrogate.families import FitMethod
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain
from climstat.methods.fields import Data, Template, as_fields, label_of, only_field
from climstat.methods.surrogate.covariate import OWN_MEAN, Covariate, OwnMean
from climstat.parallel.tasks import Workers

# --- The samples

_RAIN_WORDS = re.compile(r"precip|rain|snowfall|\b(pr|prect|prcp|tp|pre|totalpr)\b", re.IGNORECASE)
#: Such as tasmax, TXx and Rx1day, of which a file may hold either each year's extreme or its mean.
_NAMED_LIKE_EXTREME = re.compile(r"max|min(?!u|g)|m[xn]$|^t[xn][xn]|^rx\d", re.IGNORECASE)
#: In millimetres: more than the wettest year on record.
_HEAVIEST_RAIN = 30_000
#: So many samples below zero cannot all have failed to come by chance.
_MANY_UNSEEN = 20
#: Packing and advection leave precipitation below zero by up to this share of its mean.
_ROUNDING_SHARE = 1e-3


@dataclass(frozen=True)
class Training:
    """The samples that a surrogate is fitted to."""

    name: str
    attrs: dict[str, str]
    domain: Domain
    values: np.ndarray
    """(sample, cell)."""
    years: np.ndarray
    per_year: int
    where: str
    """What to call the samples' source in a message."""

    @property
    def unit(self) -> str:
        return units.canonical(self.attrs.get("units", ""))

    @property
    def quantity(self) -> str:
        """What one sample is, such as "JJA mean of pr" or "hottest day of the year (tas)"."""
        name = field_title(self.name, self.attrs)
        season = self.attrs.get("climstat_season", "")
        if steps := self.attrs.get("climstat_reduced_steps"):
            return self._extreme_in_words(name, steps, "" if season == "ANN" else season)
        methods = re.findall(r"time: (\w+)", self.attrs.get("cell_methods", ""))
        if reduction := self.attrs.get("climstat_reduce"):
            kind = {"max": "maximum", "min": "minimum"}.get(reduction, "mean")
        elif methods:
            kind = methods[-1]
        else:
            kind = "mean" if season and not _NAMED_LIKE_EXTREME.search(self.name) else "value"
        if self.per_year > 1:
            return f"monthly {kind} of {name}" + ("" if season in ("", "ANN") else f" in {season}")
        span = {"": "yearly", "ANN": "annual"}.get(season, season)
        return f"{span} {kind} of {name}"

    def _extreme_in_words(self, name: str, steps: str, season: str) -> str:
        span = season or "the year"
        if self.per_year > 1:
            within = f" in {season}" if season else ""
            if steps == "monthly":
                return f"monthly value of {name}{within}"
            span = f"the month{within}"
        step = {"daily": "day", "monthly": "month"}.get(steps)
        if step and self.rain:
            return f"{'driest' if self.of_minima else 'wettest'} {step} of {span} ({name})"
        if step and "on_scale" in self.attrs.get("units_metadata", ""):
            return f"{'coldest' if self.of_minima else 'hottest'} {step} of {span} ({name})"
        return f"{'lowest' if self.of_minima else 'highest'} {steps} {name} of {span}"

    @property
    def rain(self) -> bool:
        return "precipitation" in self.attrs.get("standard_name", "") or self.name == "pr"

    @property
    def rounding(self) -> float:
        """Precipitation up to this far below zero counts as dry."""
        return _ROUNDING_SHARE * float(np.abs(self.values).mean())

    @property
    def never_negative(self) -> bool:
        """Whether the field is rain by any sign, or another that has stayed at or above zero for a reason."""
        if not self.values.any():
            return self.rain
        lowest = self.values.min()
        if lowest < -self.rounding:
            return False
        if self._named_like_rain or self._measured_like_rain or self._unitless_and_near_zero:
            return True
        if units.family(self.unit) == "temperature" or lowest < 0:
            return False
        return self._negatives_expected > _MANY_UNSEEN

    @property
    def _named_like_rain(self) -> bool:
        names = f"{self.name} {self.attrs.get('standard_name', '')} {self.attrs.get('long_name', '')}"
        return self.rain or bool(_RAIN_WORDS.search(names))

    @property
    def _measured_like_rain(self) -> bool:
        water = units.water(self.unit)
        if not water or self.unit == "m":
            return False
        # A speed has the unit of a rate of rain, but is a thousand times larger than the heaviest.
        return bool(water.millimetres * self.values.mean() < _HEAVIEST_RAIN)

    @property
    def _unitless_and_near_zero(self) -> bool:
        return not self.unit and bool((self.values.min(axis=0) < self.values.mean(axis=0) / 2).any())

    @property
    def _negatives_expected(self) -> float:
        """How many samples would be negative in a normal field with these means and spreads."""
        mean = self.values.mean(axis=0)
        sd = self.values.std(axis=0)
        chances = ndtr(-mean[sd > 0] / sd[sd > 0])
        return float(chances.sum() * len(self.values))

    @property
    def of_minima(self) -> bool:
        """Whether each sample is the lowest of a season's values."""
        if "climstat_reduce" in self.attrs:
            return self.attrs["climstat_reduce"] == "min"
        methods = re.findall(r"time: (\w+)", self.attrs.get("cell_methods", ""))
        return bool(methods) and methods[-1] == "minimum"


class _Member(NamedTuple):
    maps: np.ndarray
    """(sample, lat, lon)."""
    years: np.ndarray
    per_year: int
    attrs: dict[str, str]


def _read_member(template: Template, labelled: tuple[str, Data]) -> _Member:
    label, data = labelled
    fields = template.conform(data, label)
    field = fields[only_field(fields, label)]
    maps = np.asarray(field.values, dtype=float).reshape(-1, *field.shape[-2:])
    years = field["year"].values if "time" in field.dims else np.zeros(1, dtype=int)
    per_year = int((years == years[0]).sum())
    # One dataset may hold several members, which share its years.
    years = np.tile(years, len(maps) // years.size)
    missing = _in_missing_years(maps, per_year)
    if not missing.any() or missing.all():
        return _Member(maps, years, per_year, fields.attrs)
    notes = Notes().absorb(fields.attrs)
    notes.qualify(f"{label}: years without values were left out ({year_ranges(np.unique(years[missing]))})")
    return _Member(maps[~missing], years[~missing], per_year, notes.as_attrs())


def _in_missing_years(maps: np.ndarray, per_year: int) -> np.ndarray:
    """Whether each sample is of a year in which some step has no value anywhere, as at a station."""
    empty = ~np.isfinite(maps).any(axis=(1, 2))
    if empty.size % per_year:
        return empty
    return np.repeat(empty.reshape(-1, per_year).any(axis=1), per_year)


def training_from_members(members: dict[str, Data], workers: Workers, notes: Notes) -> Training:
    """The first member sets the grid and the unit."""
    label = next(iter(members))
    first = as_fields(members[label], label)
    name = only_field(first, label)
    template = Template.of(first)
    members = members | {label: first}  # so that it is not read again
    read = list(workers.map("Reading members", partial(_read_member, template), list(members.items())))
    notes.absorb(*(member.attrs for member in read))
    maps = np.concatenate([member.maps for member in read])
    domain = template.domain.where(np.isfinite(maps).all(axis=0), "every member and year", notes)
    return Training(
        name=name,
        attrs={"long_name": name} | template.attrs[name],
        domain=domain,
        values=domain.cells(maps),
        years=np.concatenate([member.years for member in read]),
        per_year=read[0].per_year,
        where=label_of(first, label) if len(members) == 1 else listing(members, 3),
    )


def training_from_model(model: xr.Dataset) -> Training:
    if not isinstance(model, xr.Dataset):
        raise ClimstatError(
            f"the model is a {type(model).__name__}, not a Dataset", "Read it with climstat.open_result"
        )
    where = str(model.encoding.get("source", "the model"))
    if "training" not in model or "field_name" not in model.attrs:
        raise ClimstatError(
            f"{where}: not a surrogate model, but a result of "
            f"{model.attrs.get('climstat_command', 'something else')}",
            "Give a result of surrogate-sample or tail-prob",
        )
    maps = model["training"].values
    domain = Domain.of(model).where(np.isfinite(maps).all(axis=0), "the model", Notes())
    return Training(
        name=model.attrs["field_name"],
        attrs=dict(model["training"].attrs),
        domain=domain,
        values=domain.cells(maps),
        years=model["training_year"].values,
        per_year=int(model.attrs["samples_per_year"]),
        where=where,
    )


# --- The options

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
    covariate: Covariate | OwnMean | None = None

    @property
    def changing(self) -> bool:
        """Whether each year has its own climate."""
        return self.detrend or self.covariate is not None

    @classmethod
    def stored_in(cls, model: xr.Dataset) -> "Choices":
        marginal = model["marginal"].item()
        return cls(
            marginal=marginal,
            fit=cls.fit if marginal == POOLED else model["fit"].item(),
            variance=float(model.attrs["variance"]),
            detrend=bool(model.attrs["detrend"]),
            at_year=float(model.attrs["at_year"]) if "at_year" in model.attrs else None,
            covariate=Covariate.stored_in(model),
        )


@dataclass(frozen=True)
class Options:
    """The fitting options as given. One that is None is as in the stored model, or else has its default."""

    marginal: Marginal | None = None
    fit: FitMethod | None = None
    variance: float | None = None
    detrend: bool | None = None
    at_year: float | None = None
    covariate: Covariate | OwnMean | None = None

    def __post_init__(self) -> None:
        if self.detrend and self.covariate is not None:
            raise ClimstatError("--covariate takes the place of --detrend", "Give only one of them")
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
        if self.detrend or self.covariate is not None:  # either takes the place of a stored model's other
            given = {"detrend": False, "covariate": None} | given
        chosen = replace(base, **given)
        chosen = self._with_family_for_fit(chosen, base, training, notes)
        return self._with_year(chosen, base, training)

    def _with_family_for_fit(
        self, chosen: Choices, base: Choices, training: Training, notes: Notes
    ) -> Choices:
        """A method of fitting needs a named family. If none was named, it is that of Field et al. (2013)."""
        if self.fit is None or chosen.marginal != POOLED:
            return chosen
        if self.marginal == POOLED:
            notes.qualify("--fit does not apply to the pooled marginal")
            return replace(chosen, fit=base.fit)
        family: Marginal = "lognormal" if training.rain else "gennormal"
        notes.note(f"--fit is for a named family, so the marginal is {family}")
        return replace(chosen, marginal=family)

    def _with_year(self, chosen: Choices, base: Choices, training: Training) -> Choices:
        """A newly fitted trend answers for the last year, unless another was named."""
        if not chosen.changing:
            if self.at_year is not None:
                raise ClimstatError(
                    "without a trend, all years have the same climate",
                    "Give --at-year with --detrend or --covariate",
                )
            return replace(chosen, at_year=None)
        if chosen.at_year is None and not (base.detrend and chosen.detrend):
            return replace(chosen, at_year=float(training.years.max()))
        return chosen


def covariate_given(covariate: object, notes: Notes) -> Covariate | OwnMean | None:
    if covariate is None:
        return None
    if isinstance(covariate, xr.DataArray):
        notes.absorb(covariate.attrs)
        return Covariate.of(covariate)
    if isinstance(covariate, str) and covariate == OWN_MEAN:
        return OWN_MEAN
    raise ClimstatError(
        "the covariate is neither 'mean' nor a DataArray",
        "For any other form, call climstat.tail_prob or climstat.surrogate_sample",
    )


def check_choice(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ClimstatError(f"{option} is {value!r}", f"Choose from {listing(choices)}")
