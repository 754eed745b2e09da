"""The climate of each year, under --detrend or --covariate; and what may mislead in it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from climstat.common.labels import year_ranges
from climstat.common.notes import Notes
from climstat.engine.bands import Bands
from climstat.engine.serial_correlation import Years, ratio, sum_of_products
from climstat.engine.surrogate.attribution import Change
from climstat.engine.surrogate.events import Event
from climstat.engine.surrogate.response import Response, fit_response, residuals_of
from climstat.engine.surrogate.samples import Sequence
from climstat.engine.surrogate.trend import SmoothCurve, Trend, bends, moved
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain
from climstat.methods.fields import varies
from climstat.methods.surrogate.covariate import OWN_MEAN, Covariate, check_no_spike
from climstat.methods.surrogate.training import POOLED, Choices, Training

#: On a larger masked grid the bands would take gigabytes, so cells borrow only from the domain's mean.
_MOST_MASKED_CELLS = 500_000
#: In fewer years, a smoothed mean would be little but the samples' own noise.
_FEWEST_YEARS_SMOOTHED = 20
#: A year is far outside the record if it is beyond either end by this share of the record's length; and
#: likewise a value of the covariate.
_FAR_OUTSIDE = 0.25
#: A line does not fit if the smoothed samples leave it by this many standard errors, and by this share of a
#: cell's standard deviation, which makes an event of one in a hundred half as likely again.
_BEND_STANDARD_ERRORS = 3.0
_BEND_SHARE = 0.15
#: A straight line is tried at this many years, from the first to the last, beside the one asked about.
_BEND_YEARS = 7
#: A covariate is rough if its changes from year to year make this share of its variance in the
#: samples' years.
_ROUGH_SHARE = 0.05


def bands_of(domain: Domain) -> Bands:
    mesh = domain.mesh
    affordable = mesh.separable or domain.size <= _MOST_MASKED_CELLS
    return Bands(mesh, cut=affordable and bool((mesh.areas > 0).all()))


@dataclass(frozen=True)
class Climates:
    """Each cell follows a line in the covariate. Without one it follows the year, by its own slope alone."""

    training: Training
    values: np.ndarray
    """The (sample, cell) values, each in the climate of its own year."""
    nonnegative: bool
    pooled: bool
    covariate: Covariate | None
    own_mean: SmoothCurve | None = None
    """The curve through the samples' area mean, if that is the covariate."""

    @classmethod
    def of(cls, training: Training, values: np.ndarray, nonnegative: bool, choices: Choices) -> "Climates":
        pooled = choices.marginal == POOLED
        if choices.covariate is None:
            return cls(training, values, nonnegative, pooled, None)
        if choices.covariate == OWN_MEAN:
            curve = _curve_of_own_mean(training, values)
            years = np.arange(training.years.min(), training.years.max() + 1)
            smoothed = tuple((curve.weights(years) @ curve.series).tolist())
            name = f"the smoothed mean of {training.name} over all cells"
            covariate = Covariate(int(years[0]), smoothed, name, training.unit, training.where)
            return cls(training, values, nonnegative, pooled, covariate, curve)
        assert isinstance(choices.covariate, Covariate)
        _check_against_samples(choices.covariate, training)
        return cls(training, values, nonnegative, pooled, choices.covariate)

    def _at(self, years: np.ndarray) -> np.ndarray:
        return self.covariate.at(years) if self.covariate else years.astype(float)

    @cached_property
    def bands(self) -> Bands:
        return bands_of(self.training.domain)

    @cached_property
    def sequence(self) -> Sequence:
        years = self.training.years
        plain = Sequence(years, self.training.per_year, covariate=self._at(years))
        if self.own_mean is None:
            return plain
        # A cell loses as much more of its variance to the curve as it shares with the area mean.
        cells = plain.record.anomalies(self.values)
        mean = cells @ self.training.domain.weights
        shared = ratio((mean @ cells) ** 2, sum_of_products(cells, cells) * (mean @ mean), otherwise=0.0)
        terms = max(self.own_mean.fitted_terms - 2, 0) * float(shared @ self.training.domain.weights)
        return Sequence(years, plain.per_year, covariate=plain.covariate, smoothing_terms=terms)

    @cached_property
    def _own_slope(self) -> np.ndarray:
        return Trend(self.values, self.training.years, self.nonnegative).slope(robust=self.pooled)

    def fit(self, for_change: bool) -> Response:
        slope = None if self.covariate else self._own_slope
        return fit_response(self.values, self.nonnegative, self.sequence, self.bands, slope, for_change)

    @cached_property
    def response(self) -> Response:
        return self.fit(for_change=False)

    def values_in(self, year: float) -> np.ndarray:
        """The samples as they would be in the climate of a year."""
        distances = self._at(np.array([year])) - self._at(self.training.years)
        return moved(self.values, np.outer(distances, self.response.slope), self.nonnegative)

    def covariance(self, years: list[float], response: Response) -> np.ndarray:
        """That of the errors in the level of these years' climates, as (year, year, cell)."""
        departures = self._at(np.array(years)) - self._at(self.training.years).mean()
        of_covariate = np.zeros((len(years), len(years)))
        if curve := self.own_mean:
            weights = curve.weights(np.array(years)) - curve.mean_weights
            for i, j in np.ndindex(of_covariate.shape):
                of_sum, of_difference = (curve.variance_of(weights[i] + s * weights[j]) for s in (1, -1))
                of_covariate[i, j] = (of_sum - of_difference) / 4
        return response.covariance(departures, of_covariate)

    def change(self, year: float, other: float, response: Response) -> Change:
        """From one year's climate to another's, for the cells' ``response`` or that of a regional series."""
        distance = np.diff(self._at(np.array([year, other]))).item()
        return Change(distance * response.slope, self.covariance([year, other], response), response.degrees)

    def response_of(self, event: Event, alike: np.ndarray, for_change: bool = False) -> Response:
        """That of a regional statistic, which is taken to shift.

        Its errors come from the ``alike`` samples, which are all of one climate, since the statistic's own
        course need not be a line.
        """
        one_cell = bands_of(self.training.domain.subset(np.arange(self.training.domain.size) == 0))
        errors = fit_response(event.of(alike)[:, None], False, self.sequence, one_cell, for_change=for_change)
        return replace(errors, slope=self.sequence.record.slope(event.of(self.values)[:, None]))

    def check_year(self, option: str, year: float, notes: Notes) -> None:
        """Refuse a year that the covariate lacks, and warn of one that is unlike any of the samples'."""
        covariate = self.covariate
        years = self.training.years
        if covariate is None:
            if _is_far_outside(year, years):
                notes.warn(
                    f"{year:g} lies far outside the samples' years ({year_ranges(years)}), so the answer "
                    "assumes that each cell's trend continues in a straight line"
                )
            return
        if not covariate.years[0] <= year <= covariate.years[-1]:
            raise ClimstatError(
                f"{covariate.where}: {option} is {year:g}, but the covariate, {covariate.name}, has only "
                f"the years {year_ranges(covariate.years)}",
                "Choose one of those years, or give a --covariate FILE that reaches it",
            )
        value = covariate.at(np.array([year])).item()
        seen = covariate.at(years)
        if _is_far_outside(value, seen):
            notes.warn(
                f"in {year:g} the covariate is {value:.3g}, far outside its values in the samples' years "
                f"({seen.min():.3g} to {seen.max():.3g}), so the answer extrapolates the regression"
            )

    def note_rough_covariate(self, notes: Notes) -> None:
        if self.covariate and self.own_mean is None:
            series = self.covariate.at(np.arange(self.training.years.min(), self.training.years.max() + 1))
            if (
                series.size > _FEWEST_YEARS_SMOOTHED
                and np.diff(series).var() / 2 > _ROUGH_SHARE * series.var()
            ):
                notes.qualify(
                    f"the covariate, {self.covariate.name}, varies from year to year, and a year's climate "
                    "follows its own value; for the forced change alone, give a smoothed series"
                )

    def warn_of_bend(self, year: float, notes: Notes, anywhere: bool = False) -> None:
        """Tell if the line does not fit in a year; or failing that, if it does not fit ``anywhere`` else."""
        years = np.unique(self.training.years)
        if self.own_mean or years.size == 1:
            return
        others = np.linspace(0, years.size - 1, _BEND_YEARS if anywhere else 0).round().astype(int)
        tried = years[[np.abs(years - year).argmin(), *others]]
        slope = self.response.slope if self.covariate else self._own_slope
        record = self.sequence.record
        residuals = record.anomalies(residuals_of(self.values, self.sequence, slope, self.nonnegative))
        weights = self.training.domain.weights
        sd = residuals.std(axis=0) @ weights
        if not sd > 0:
            return
        plain = [
            each
            for each in bends(residuals @ weights / sd, record, tried)
            if each.standard_errors > _BEND_STANDARD_ERRORS and abs(each.size) > _BEND_SHARE
        ]
        if not plain:
            return
        found = plain[0] if plain[0].year == tried[0] else max(plain, key=lambda each: abs(each.size))
        size = abs(found.size) * sd
        amount = f"{size:.0%}" if self.nonnegative else f"{size:.2g} {self.training.unit}".strip()
        side = "low" if found.size > 0 else "high"
        if self.covariate:
            line = f"the regression on the covariate ({self.covariate.name})"
            remedy = "compare --covariate mean, or a shorter --period"
        else:
            line = "a straight line"
            remedy = "use --covariate with a series of global temperature, or --covariate mean"
        notes.warn(
            f"{line} does not fit: it is {amount} too {side} around {found.year}, so "
            f"probabilities and levels may be far off; {remedy}"
        )


def _is_far_outside(value: float, seen: np.ndarray) -> bool:
    margin = _FAR_OUTSIDE * np.ptp(seen)
    return not seen.min() - margin <= value <= seen.max() + margin


def _curve_of_own_mean(training: Training, values: np.ndarray) -> SmoothCurve:
    count = np.unique(training.years).size
    if count < _FEWEST_YEARS_SMOOTHED:
        raise ClimstatError(
            f"{training.where}: too few years ({count}); --covariate mean needs at least "
            f"{_FEWEST_YEARS_SMOOTHED}",
            "Use --detrend, or give a --covariate FILE",
        )
    series = values @ training.domain.weights
    curve = SmoothCurve(series, Years(training.years, training.per_year))
    # The mean of anomalies about the area mean is rounding, which is small only beside the cells' values.
    if not varies(np.abs(values).max() + curve.weights(np.unique(training.years)) @ series):
        raise ClimstatError(
            f"{training.where}: the area mean of {training.name} never changes, so it is no covariate",
            "Use --detrend, or give a --covariate FILE",
        )
    return curve


def _check_against_samples(covariate: Covariate, training: Training) -> None:
    lacking = np.setdiff1d(training.years, covariate.years)
    if lacking.size:
        shared = np.intersect1d(training.years, covariate.years)
        shorter = f"fit the members with --period {shared[0]}:{shared[-1]}" if shared.size else ""
        raise ClimstatError(
            f"{covariate.where}: the covariate has the years {year_ranges(covariate.years)}, and lacks "
            f"{year_ranges(lacking)}, which {training.where} has",
            f"Give a covariate for all the samples' years, or {shorter or 'use --covariate mean'}",
        )
    # A scenario's later warming widens the whole series' range, which can hide a wrong value in these years.
    years = np.unique(training.years)
    check_no_spike(years, covariate.at(years), covariate.where)
    if not varies(covariate.at(years)):
        raise ClimstatError(
            f"{covariate.where}: the covariate is the same in all the samples' years "
            f"({year_ranges(training.years)})",
            "Give one that changes in those years, or leave out --covariate",
        )
