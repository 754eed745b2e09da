"""From the runs' inner products to the best setting, and what is known about it."""

from dataclasses import dataclass

import numpy as np

from climstat.engine.tuning.calibration import calibrate
from climstat.engine.tuning.emulator import Emulator
from climstat.engine.tuning.misfit import Box, Misfit, minima
from climstat.engine.tuning.plausible import draw_settings, intervals, stretched

LEVEL = 0.9
#: An error that no parameter causes is taken to be so many independent patterns in each field, any of which
#: may look like a parameter's. The data cannot tell this, since the part that does is tuned away.
STRUCTURAL_PATTERNS = 8
#: Longer observations have less weather, but the emulator's own errors stay.
_LEAST_SHARE_OF_WEATHER = 0.2


@dataclass(frozen=True)
class Weather:
    """Squared scores of weather alone, by the length of a record."""

    in_run: float
    """For a run of the usual length."""
    in_observations: float


@dataclass(frozen=True)
class Estimate:
    best: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    draws: np.ndarray
    """Plausible settings, as (draw, parameter)."""
    misfit: Misfit
    reachable_fraction: float
    """Of the runs' mean squared score beyond weather, the share that the best setting removes."""
    out_of_reach: bool
    """Whether it leaves more than any held-out run would."""
    widening: float
    """The factor by which that error widens the interval of a parameter that is well constrained."""


def estimate(
    emulator: Emulator, weather: Weather, fields: int, box: Box, rng: np.random.Generator
) -> Estimate:
    misfit = Misfit.of(emulator)
    calibration = calibrate(emulator)

    # The calibration is for observations that are as long as a run. What is not weather does not shrink.
    is_weather = min(1, weather.in_run / emulator.weather)
    relative = 1 - is_weather + is_weather * weather.in_observations / weather.in_run
    leverage = len(emulator.terms) / len(emulator.runs)
    scale = max((relative + leverage) / (1 + leverage), _LEAST_SHARE_OF_WEATHER)
    temperature = scale * calibration.temperature
    found = minima(misfit, temperature, box, rng)
    best = found[0]

    left = float(emulator.squared_score(best))
    expected = relative * emulator.weather
    by_chance = max(expected, scale * calibration.leftovers.max())
    structural = max(0, left - by_chance)
    # What a bound holds back is within the parameters' reach, and tells which way they should go.
    beyond_parameters = max(0, structural - float(misfit(best)))
    widened = temperature + beyond_parameters / min(STRUCTURAL_PATTERNS * fields, emulator.weather_patterns)

    draws = draw_settings(misfit, widened, box, found, rng)
    share_of_weather = temperature / widened
    draws = stretched(draws, np.sqrt(1 + share_of_weather * (calibration.stretches**2 - 1)), box)
    lower, upper = intervals(draws, best, box, LEVEL)

    usual = float(emulator.squared_score(emulator.runs.points).mean())
    reachable = (usual - left) / max(usual - min(expected, left), np.finfo(float).tiny)
    return Estimate(
        best=best,
        lower=lower,
        upper=upper,
        draws=draws,
        misfit=misfit,
        reachable_fraction=float(np.clip(reachable, 0, 1)) if len(emulator.terms) > 1 else 0.0,
        out_of_reach=structural > by_chance / 2,
        widening=float(np.sqrt(widened / temperature)),
    )
