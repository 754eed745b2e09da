"""Measures of error, each of which turns a run's bias into one number with its standard error.

A measure is the root of a quadratic form in the bias, vᵀWv. A new one is a subclass of `Measure` that says
what W is. Its uncertainty, its mean over fields, seasons and regions, and the ranking by it all follow.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self, TypeVar, cast
from weakref import WeakValueDictionary

import numpy as np

from climstat.common.notes import Notes
from climstat.engine.bands import Bands
from climstat.engine.quadratic_forms import (
    Measured,
    Noise,
    Projected,
    WholeYears,
    mean_noise,
    mean_projected,
    measure,
)
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain, SectionDomain
from climstat.methods.scoring.covariance import MAX_MASKED_CELLS
from climstat.methods.scoring.reference import Reference, Run, TrendingField

#: Conservation laws can leave a band with almost no variability, and any error in it would then rule the
#: score. So no band's variance is below this share of its field's mean.
LEAST_SHARE = 0.25
#: Anomalies whose variance is below this share of the field's mean square are only rounding.
_ROUNDING = 1e-24
#: Biases with up to so many values go through the band filters together, which bounds the memory.
_VALUES_FILTERED_TOGETHER = 500_000


class NoMeasure(ClimstatError):
    """Says why a measure cannot be had on some cells. Its cause follows the word "since"."""

    @property
    def in_warning(self) -> str:
        return f"{self.cause}; {self.remedy[0].lower()}{self.remedy[1:]}"


class Measure(ABC):
    """A measure of error on some of a reference's cells. The reference must have internal variability."""

    products: dict[Hashable, np.ndarray]
    """xₛᵀWxₜ for the observed anomalies of each pair of years, split into parts that add up to it.

    Each part has its own serial correlation, which is the same in all seasons and regions.
    """
    from_obs_error: float
    """What observational error adds to the expected vᵀWv."""

    def __init__(self, reference: Reference, cells: np.ndarray) -> None:
        assert reference.variability is not None
        self.reference = reference
        self.variability = reference.variability
        self.cells = cells

    @abstractmethod
    def gradient(self, bias: np.ndarray) -> np.ndarray:
        """Wv, for a (field, cell) bias on the measure's own cells."""

    @classmethod
    def gradients(cls, measures: Sequence[Self], biases: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [each.gradient(bias) for each, bias in zip(measures, biases)]

    @cached_property
    def noise(self) -> Noise:
        return Noise.of(np.array(list(self.products.values())), self.variability.record)

    @property
    def _weights(self) -> np.ndarray:
        """The shares of its area, for all the reference's cells."""
        areas = self.reference.areas * self.cells
        return areas / areas.sum()

    @cached_property
    def _trend_shares(self) -> np.ndarray:
        trend = self.reference.trend
        return trend.signal_shares(self._weights) if trend else np.zeros(len(self.reference.names))

    def _moves(self, run: Run) -> np.ndarray:
        """How many years' trend is added to each field's observed mean, to compare it with a run.

        That is the distance to the run's years, shortened by the share of the slope that is sampling noise.
        """
        if self.reference.trend is None or not self._trend_shares.any():
            return self._trend_shares
        return self._trend_shares * self.reference.trend.offset(run.calendar_years)

    def trending_fields(self, run: Run) -> list[TrendingField]:
        trend = self.reference.trend
        return trend.bearing_on(run.calendar_years, self.reference.names, self._trend_shares) if trend else []

    def bias(self, run: Run) -> np.ndarray:
        """The run's bias on the measure's own cells, from the observed climate of the run's own years."""
        moves = self._moves(run)
        if self.reference.trend is None or not moves.any():
            return run.bias[:, self.cells]
        return (run.bias - moves[:, None] * self.reference.trend.slope)[:, self.cells]

    def project(self, run: Run, gradient: np.ndarray) -> Projected:
        """vᵀWv and the yearly anomalies along Wv, which is the ``gradient`` of the run's `bias`."""
        on_all_cells = np.zeros(run.bias.shape)
        on_all_cells[:, self.cells] = gradient
        trend = self.reference.trend
        moves = self._moves(run)
        return Projected.of(
            value=np.vdot(self.bias(run), gradient),
            gradient=on_all_cells,
            own=run.anomalies,
            observed=self.variability,
            weights=self._weights,
            from_obs_error=self.from_obs_error,
            trend_leverage=trend.leverage(moves) if trend and moves.any() else None,
        )

    def of_run(self, run: Run, gradient: np.ndarray) -> Measured:
        return measure(self.project(run, gradient), run.years, self.noise, self.reference.years)


AnyMeasure = TypeVar("AnyMeasure", bound=Measure)


# --- The score.


class _SharedBands(Bands):
    """Factorisations cannot be pickled, so a worker is sent the domain, and finds its bands by that."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain.mesh)
        self._domain = domain

    def __reduce__(self) -> tuple[object, tuple[Domain]]:
        return bands_of, (self._domain,)


_IN_USE: WeakValueDictionary[tuple[bytes, ...], Bands] = WeakValueDictionary()


def bands_of(domain: Domain) -> Bands:
    """The bands of a domain. While any are in use, those who ask for the same share them."""
    key = tuple(np.asarray(part).tobytes() for part in vars(domain).values() if part is not None)
    return _IN_USE.setdefault(key, _SharedBands(domain))


def bands_within(domain: Domain) -> Bands:
    """The bands of a domain's valid cells, found the faster way if those fill a box."""
    return bands_of(_without_margins(domain))


def _without_margins(domain: Domain) -> Domain:
    """Cells that fill a box, on a grid of that box alone, which needs no factorisation."""
    if isinstance(domain, SectionDomain):
        return domain
    rows = np.flatnonzero(domain.valid.any(axis=1))
    columns = np.flatnonzero(domain.valid.any(axis=0))
    lat = slice(rows[0], rows[-1] + 1)
    lon = slice(columns[0], columns[-1] + 1)
    box = Domain(
        domain.lat[lat],
        domain.lon[lon],
        domain.lat_bounds[lat],
        domain.lon_bounds[lon],
        domain.valid[lat, lon],
        land=None if domain.land is None else domain.land[lat, lon],
    )
    return box if box.valid.all() else domain


def why_no_bands(reference: Reference, cells: np.ndarray) -> NoMeasure | None:
    """Why these cells cannot be split into bands of spatial scale."""
    if not cells.any():
        return NoMeasure("every cell is missing, or under sea ice", "Choose another region")
    mesh = bands_within(reference.domain.subset(cells)).mesh
    if not (mesh.areas > 0).all():
        return NoMeasure("some cells have no area", "Give latitudes and longitudes in degrees")
    if cells.sum() > MAX_MASKED_CELLS and not mesh.separable:
        return NoMeasure(f"the masked grid has over {MAX_MASKED_CELLS:,} cells", "Use a coarser --grid")
    return None


class Score(Measure):
    """Each field's error at each spatial scale, in units of the interannual variability at that scale.

    score² is the mean over fields and bands of e_b(bias) / n_b. Here e_b is a map's energy in band b, and
    n_b that of one year's detrended anomalies. The manual defines it; it is not in Nosedal-Sanchez et al.
    """

    def __init__(self, reference: Reference, cells: np.ndarray) -> None:
        super().__init__(reference, cells)
        if cause := why_no_bands(reference, cells):
            raise cause
        self.bands = bands_within(reference.domain.subset(cells))
        anomalies = self.variability.take(cells)
        products = np.array([self.bands.products(field) for field in anomalies.values])
        energies = np.trace(products, axis1=2, axis2=3) / anomalies.record.degrees_of_freedom
        from_obs_error = np.zeros_like(energies)
        if reference.error_variances.any():
            from_obs_error = np.outer(reference.error_variances, self.bands.white_shares)
        variances = energies + from_obs_error
        if (variances.sum(axis=1) <= _ROUNDING * np.mean(reference.climatology**2, axis=1)).any():
            raise NoMeasure(
                "an observed field has no interannual variability beyond a trend",
                "Leave it out, or give it a scale with --obs-error",
            )
        self.variances = np.maximum(variances, LEAST_SHARE * variances.mean(axis=1, keepdims=True))
        """n_b, as (field, band)."""

        products /= self.variances.size * self.variances[..., None, None]
        parts = product(reference.names, self.bands.labels)
        self.products = dict(zip(parts, products.reshape(-1, *products.shape[2:])))
        self.from_obs_error = float(np.mean(from_obs_error / self.variances))

    def gradient(self, bias: np.ndarray) -> np.ndarray:
        return self.gradient_from_parts(self.bands.split(bias))

    def gradient_from_parts(self, parts: np.ndarray) -> np.ndarray:
        """From the (band, field, cell) parts into which the bands split a bias."""
        band_weights = 1 / (self.variances.size * self.variances)
        return np.einsum("fb,bfc->fc", band_weights, parts) * self.bands.weights

    @classmethod
    def gradients(cls, measures: Sequence["Score"], biases: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Fields and seasons on the same cells go through their band filters together, which is faster."""
        by_bands = defaultdict(list)
        for position, score in enumerate(measures):
            by_bands[score.bands].append(position)
        gradients = {}
        for bands, positions in by_bands.items():
            parts = bands.split(np.vstack([biases[position] for position in positions]))
            for position, own in zip(positions, np.split(parts, len(positions), axis=1)):
                gradients[position] = measures[position].gradient_from_parts(own)
        return [gradients[position] for position in range(len(measures))]


# --- Measuring a run in many fields, seasons and regions.


class Key(NamedTuple):
    """Names one comparison."""

    field: str
    season: str
    region: str


@dataclass(frozen=True, eq=False)
class Comparison:
    """The observed side of comparing runs in one season and region, in one field or in several together."""

    key: Key
    reference: Reference
    """On all the cells that have its fields. Other regions share it."""
    inside: np.ndarray
    """Which of the reference's cells are in the region."""
    _measures: dict[type, dict[bytes, Measure | NoMeasure]] = field(default_factory=dict)
    """Of each kind: for the cells that most runs have, and for those of the last run that had others."""

    def cells_to_score(self, run_sea_temperatures: Iterable[str], notes: Notes) -> np.ndarray:
        """Those on which a run would be scored, if it lacked none."""
        return self.inside & ~self.reference.under_sea_ice(run_sea_temperatures, notes, self.inside)

    def measure(
        self, kind: type[AnyMeasure], cells: np.ndarray, land: np.ndarray | None = None
    ) -> AnyMeasure | NoMeasure:
        """The measure on some cells, or why there is none. The first that is asked for is kept for good.

        ``land`` is the run's land fraction, if it has one.
        """
        made = self._measures.setdefault(kind, {})
        key = cells.tobytes() + (b"" if land is None else land.tobytes())
        if key not in made:
            if len(made) > 1:
                made.popitem()
            try:
                made[key] = kind(self.reference.on_land(land), cells)
            except NoMeasure as cause:
                made[key] = cause.with_traceback(None)
        return cast(AnyMeasure | NoMeasure, made[key])


@dataclass(frozen=True)
class RunErrors:
    """A run's errors by one measure."""

    cells: dict[Key, np.ndarray] = field(default_factory=dict)
    """The cells of each comparison in which it was measured."""
    overall: Measured | None = None
    """The mean of the squared measure over the comparisons that count. None if the run lacks any."""
    side_by_side: dict[tuple[Key, ...], Measured] = field(default_factory=dict)
    """Each group of comparisons that have the same years, in the order of their keys."""


def _with_same_years(measured: Mapping[Key, tuple[Measure, Run]]) -> list[tuple[Key, ...]]:
    """The comparisons of one season, unless its fields differ in which datasets have years."""
    groups = defaultdict(list)
    for key, (each, run) in measured.items():
        records = (run.years, each.reference.years, each.variability.record)
        groups[key.season, run.anomalies is None, *(own.years.tobytes() for own in records)].append(key)
    return list(map(tuple, groups.values()))


@dataclass(frozen=True)
class RunMeasurer:
    """Measures one run after another, each in many comparisons."""

    _noises: dict[tuple[Measure, ...], Noise] = field(default_factory=dict)
    """For the last run's measures, which are usually the next one's too."""

    def errors(
        self, measured: Mapping[Key, tuple[Measure, Run]], counted_seasons: Collection[str]
    ) -> RunErrors:
        """The measures are all of one kind. Only the ``counted_seasons`` enter the overall error."""
        if not measured:
            return RunErrors()
        projected: dict[Key, Projected] = {}
        pairs = list(measured.items())
        together = max(1, _VALUES_FILTERED_TOGETHER // max(run.bias.size for _, run in measured.values()))
        for batch in (dict(pairs[start : start + together]) for start in range(0, len(pairs), together)):
            measures = [each for each, _ in batch.values()]
            gradients = type(measures[0]).gradients(
                measures, [each.bias(run) for each, run in batch.values()]
            )
            for (key, (each, run)), gradient in zip(batch.items(), gradients):
                projected[key] = each.project(run, gradient)

        groups = {}
        for keys in _with_same_years(measured):
            first, run = measured[keys[0]]
            noise = Noise.side_by_side([measured[key][0].noise for key in keys])
            side_by_side = Projected.side_by_side([projected[key] for key in keys])
            groups[keys] = measure(side_by_side, run.years, noise, first.reference.years)

        counted = {key: pair for key, pair in measured.items() if key.season in counted_seasons}
        overall = self._overall(counted, [projected[key] for key in counted]) if counted else None
        return RunErrors({key: each.cells for key, (each, _) in measured.items()}, overall, groups)

    def _overall(self, counted: Mapping[Key, tuple[Measure, Run]], projected: list[Projected]) -> Measured:
        one_of_each_group = [counted[keys[0]] for keys in _with_same_years(counted)]
        run_years = WholeYears([run.years for _, run in one_of_each_group])
        observed_years = WholeYears([each.reference.years for each, _ in one_of_each_group])
        record = WholeYears([each.variability.record for each, _ in one_of_each_group])
        measures = tuple(each for each, _ in counted.values())
        if measures not in self._noises:
            self._noises.clear()
            self._noises[measures] = mean_noise([each.products for each in measures], record)
        mean = mean_projected(projected, run_years, record)
        return measure(mean, run_years, self._noises[measures], observed_years)
