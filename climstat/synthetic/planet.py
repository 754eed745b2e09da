"""A synthetic planet: a smooth climate, a seasonal cycle, internal variability, and a model's known error.

Fields are in K, hPa, mm/day and m/s. Latitudes and longitudes are two-dimensional, in degrees.
"""

from dataclasses import dataclass

import numpy as np

YEARS = 20
_WAVES = 200
#: Radians of phase for each Earth radius, which correlates the anomalies over some 1,500 km.
_WAVENUMBER = 4.0
_MONTH_TO_MONTH = 0.5
#: The standard deviation of the logarithm of a month's rain.
_RAIN_SPREAD = 0.3

Fields = dict[str, np.ndarray]


@dataclass(frozen=True)
class Parameters:
    """The model's two settings. The defaults are the planet's own."""

    convection: float = 1.0
    cloud: float = 0.9


def _blob(lat: np.ndarray, lon: np.ndarray, at_lat: float, at_lon: float, degrees: float) -> np.ndarray:
    east = ((lon - at_lon + 180) % 360 - 180) * np.cos(np.radians(at_lat))
    return np.exp(-0.5 * ((lat - at_lat) ** 2 + east**2) / degrees**2)


def climate(lat: np.ndarray, lon: np.ndarray) -> Fields:
    """The mean of each calendar month."""
    summer = -np.cos(2 * np.pi * np.arange(12) / 12)[:, None, None]
    north = np.sin(np.radians(lat))
    midlatitudes = np.sin(2 * np.radians(lat)) ** 2
    rain_belt = np.exp(-(((lat - 6 * summer) / 28) ** 2))
    return {
        "tas": 300 - 42 * north**2 + 9 * summer * north + 2 * _blob(lat, lon, 0, 140, 30),
        "psl": 1011 + 5 * midlatitudes - 6 * north**4 - 2 * summer * _blob(lat, lon, 35, 85, 25),
        "pr": 1.2 + 3 * rain_belt + 2.5 * _blob(lat, lon, 0, 135, 28),
        "ua": (24 - 8 * summer * north) * midlatitudes - 5 * _blob(lat, lon, 5, 80, 30),
    }


def true_bias(lat: np.ndarray, lon: np.ndarray, parameters: Parameters) -> Fields:
    """A run's error. With the right parameters, only the warm patch that all runs share is left."""
    right = Parameters()
    convection = (parameters.convection - right.convection) / 0.5
    cloud = (parameters.cloud - right.cloud) / 0.05
    pacific = _blob(lat, lon, 0, 220, 24)
    indian = _blob(lat, lon, 5, 90, 22)
    cloud_decks = _blob(lat, lon, -20, 270, 20) + _blob(lat, lon, 25, 225, 20)
    return {
        "tas": 2 * _blob(lat, lon, -18, 5, 18) + 1.5 * convection * pacific + 3 * cloud * cloud_decks,
        "psl": 2.5 * convection * (indian - pacific) - 2 * cloud * cloud_decks,
        "pr": 1.6 * convection * (pacific - indian) + 0.5 * cloud * cloud_decks,
        "ua": 7 * convection * _blob(lat, lon, 0, 160, 25) + 4 * cloud * _blob(lat, lon, -30, 250, 25),
    }


def internal_variability(lat: np.ndarray, lon: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Monthly fields of unit variance: random plane waves, whose amplitudes are serially correlated."""
    phi = np.radians(lat)
    lam = np.radians(lon)
    position = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
    phases = position @ rng.normal(scale=_WAVENUMBER, size=(3, _WAVES))
    waves = np.concatenate([np.cos(phases), np.sin(phases)], axis=-1) / np.sqrt(_WAVES)
    amplitudes = rng.normal(size=(12 * YEARS, 2 * _WAVES))
    fresh = np.sqrt(1 - _MONTH_TO_MONTH**2)
    for month in range(1, len(amplitudes)):
        amplitudes[month] = _MONTH_TO_MONTH * amplitudes[month - 1] + fresh * amplitudes[month]
    return np.moveaxis(waves @ amplitudes.T, -1, 0)


def simulate(lat: np.ndarray, lon: np.ndarray, rng: np.random.Generator, model: Parameters | None) -> Fields:
    """Every month of a run of the model or, without one, of the planet itself."""
    mean = climate(lat, lon)
    if model:
        mean = {name: mean[name] + bias for name, bias in true_bias(lat, lon, model).items()}
    mean = {name: np.tile(values, (YEARS, 1, 1)) for name, values in mean.items()}

    # Each field's internal variability takes a share of another's, so that the fields are correlated.
    heat, pressure, rain, wind = (internal_variability(lat, lon, rng) for _ in range(4))
    stormy = 1 + np.sin(np.radians(lat)) ** 2
    return {
        "tas": mean["tas"] + 0.7 * stormy * heat,
        "psl": mean["psl"] + 1.2 * stormy * (0.8 * pressure - 0.6 * heat),
        "pr": mean["pr"] * np.exp(_RAIN_SPREAD * (0.8 * rain - 0.6 * pressure) - _RAIN_SPREAD**2 / 2),
        "ua": mean["ua"] + 3 * (0.95 * wind + 0.31 * heat),
    }
