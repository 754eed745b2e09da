"""The score: each field's error at each spatial scale, in units of the weather at that scale.

score = √(mean over fields and bands of e_b(bias) / n_b), where n_b is the energy of one year's
detrended anomalies in band b. The score is not in the GMRF paper; the manual defines it.
"""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from climstat.engine.bands import Bands
from climstat.engine.quadratic_forms import Measured, Noise, Projected, measure
from climstat.methods.domain import Domain
from climstat.methods.gmrf.alpha import MAX_MASKED_CELLS
from climstat.methods.gmrf.reference import Reference
from climstat.methods.gmrf.run import Run

#: Conservation laws can leave a band with almost no weather, and any error in it would then rule.
#: So no band's n_b is below this share of its field's mean.
LEAST_SHARE = 0.25
#: Anomalies whose variance is below this share of the field's mean square are only rounding.
_ROUNDING = 1e-24
#: Why `Scorer.of` may give nothing.
NO_WEATHER = "an observed field has no weather beyond a trend; see --obs-error"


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
    key = tuple(np.asarray(part).tobytes() for part in vars(domain).values())
    return _IN_USE.setdefault(key, _SharedBands(domain))


def bands_within(domain: Domain) -> Bands:
    """The bands of a domain's valid cells, found the faster way if those fill a box."""
    return bands_of(_without_margins(domain))


def _without_margins(domain: Domain) -> Domain:
    """Cells that fill a box, on a grid of that box alone, which needs no factorisation."""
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
    )
    return box if box.valid.all() else domain


def obstacle(reference: Reference, cells: np.ndarray) -> str | None:
    """Why these cells cannot be split into bands, with a remedy."""
    if not cells.any():
        return "no cell is left for it; choose another region"
    mesh = bands_within(reference.domain.subset(cells)).mesh
    if not (mesh.areas > 0).all():
        return "some cells have no area; give latitudes and longitudes in degrees"
    if cells.sum() > MAX_MASKED_CELLS and not mesh.separable:
        return f"the masked grid has over {MAX_MASKED_CELLS:,} cells; use a coarser --grid"
    return None


@dataclass(frozen=True)
class Score:
    """One run's score."""

    squared: Measured
    floor: float
    """The score of a perfect model, as a root mean square."""
    errors: np.ndarray
    """e_b(bias), as (field, band)."""
    weather: np.ndarray
    """n_b, as (field, band)."""
    scales: list[str]
    noise: Noise
    cells: np.ndarray
    """Which of the reference's cells were scored."""

    @property
    def value(self) -> float:
        return float(np.sqrt(self.squared.value))

    @property
    def standard_error(self) -> float:
        return float(self.squared.error_of_root)


@dataclass(frozen=True, eq=False)
class Scorer:
    """All that is needed to score runs on some of a reference's cells."""

    cells: np.ndarray
    bands: Bands
    weather: np.ndarray
    """n_b, as (field, band)."""
    products: np.ndarray
    """Those of the yearly anomalies, as the squared score weighs them: (field × band, year, year)."""
    noise: Noise
    error_floor: float
    """What observational error adds to a perfect model's squared score."""

    @classmethod
    def of(cls, reference: Reference, cells: np.ndarray) -> "Scorer | None":
        """None if some field has no weather in these cells, and so no scale for its errors."""
        assert reference.weather is not None
        anomalies = reference.weather.take(cells)
        bands = bands_within(reference.domain.subset(cells))
        products = np.array([bands.products(field) for field in anomalies.values])
        energies = np.trace(products, axis1=2, axis2=3) / anomalies.record.degrees_of_freedom
        from_obs_error = np.zeros_like(energies)
        if reference.error_variances.any():
            from_obs_error = np.outer(reference.error_variances, bands.white_shares)
        weather = energies + from_obs_error
        rounding = _ROUNDING * np.mean(reference.climatology**2, axis=1)
        if (weather.sum(axis=1) <= rounding).any():
            return None
        weather = np.maximum(weather, LEAST_SHARE * weather.mean(axis=1, keepdims=True))

        # The squared score is a mean over fields and bands, each in units of its weather.
        products /= weather.size * weather[..., None, None]
        products = products.reshape(-1, *products.shape[2:])
        noise = Noise.of(products, anomalies.record)
        return cls(cells, bands, weather, products, noise, float(np.mean(from_obs_error / weather)))

    def project(self, run: Run, reference: Reference, parts: np.ndarray) -> Projected:
        """The squared score, from the ``parts`` into which the bands split the run's bias."""
        assert reference.weather is not None
        gradient = np.zeros(run.bias.shape)
        for field, weather in enumerate(self.weather):
            band_weights = 1 / (self.weather.size * weather)
            gradient[field][self.cells] = band_weights @ parts[:, field]
        gradient *= self._weights
        return Projected.of(run.bias, gradient, run.anomalies, reference.weather, self._weights)

    @cached_property
    def _weights(self) -> np.ndarray:
        """Those of all the reference's cells, with zero for any that is not scored."""
        weights = np.zeros(self.cells.size)
        weights[self.cells] = self.bands.weights
        return weights

    def score(self, run: Run, reference: Reference) -> Score:
        """√(mean over fields and bands of e_b(bias) / n_b), with its uncertainty and its floor."""
        bias = run.bias[:, self.cells]
        parts = self.bands.split(bias)
        squared = measure(self.project(run, reference, parts), run.years, self.noise)
        floor = self.noise.in_mean(run.years) + self.noise.in_mean(reference.years) + self.error_floor
        return Score(
            squared=squared,
            floor=float(np.sqrt(floor)),
            errors=self.bands.energies(bias, parts).T,
            weather=self.weather,
            scales=self.bands.labels,
            noise=self.noise,
            cells=self.cells,
        )
