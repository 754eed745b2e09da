"""What `tail-prob` is asked: checking the arguments, and finding the cell and the tail that they mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

import numpy as np

from climstat.common.labels import place
from climstat.common.notes import Notes
from climstat.common.regions import in_arc
from climstat.engine.sphere import offsets_km
from climstat.errors import ClimstatError
from climstat.methods.surrogate.model import Surrogate
from climstat.methods.surrogate.probabilities import Question
from climstat.methods.surrogate.training import MAX_SAMPLES, Training, check_choice

Numbers = float | Sequence[float] | np.ndarray
Statistic = Literal["cell", "max", "min", "mean"]
Tail = Literal["upper", "lower"]

#: The age of the Earth is a few times this.
_LONGEST_RETURN_PERIOD = 1e9
#: With fewer draws, even the Monte Carlo error could not be estimated.
_FEWEST_SAMPLES = 100
#: A cell whose centre is nearer than this to a point needs no remark.
_SAME_PLACE_KM = 25
_KM_PER_DEGREE = 111


@dataclass(frozen=True)
class Asked:
    """A question, with what it was asked of."""

    surrogate: Surrogate
    question: Question
    stat: Statistic
    cell: int | None
    """The cell of a point, if one was given."""

    @property
    def cells(self) -> np.ndarray:
        if self.cell is None:
            return np.arange(self.surrogate.training.domain.size)
        return np.array([self.cell])

    @property
    def region(self) -> str:
        return self.surrogate.training.domain.describe()

    @property
    def subject(self) -> str:
        """In words, such as "the annual mean of tas averaged over 35N-60N, 10W-40E"."""
        training = self.surrogate.training
        if self.cell is not None:
            lat, lon = training.domain.points
            return f"the {training.quantity} at {place(lat[self.cell], lon[self.cell])}"
        if self.stat == "cell":
            return f"a cell's {training.quantity}"
        if self.stat == "mean":
            return f"the {training.quantity} averaged over {self.region}"
        extreme = "maximum" if self.stat == "max" else "minimum"
        return f"the regional {extreme} of the {training.quantity} over {self.region}"


def numbers_given(above: Numbers | None, below: Numbers | None, return_period: Numbers | None) -> np.ndarray:
    """The thresholds or the return periods, in order."""
    options = {"--above": above, "--below": below, "--return-period": return_period}
    given = [option for option, numbers in options.items() if numbers is not None]
    remedy = "Give numbers for one of --above, --below and --return-period"
    if not given:
        raise ClimstatError("there is no threshold and no return period", remedy)
    option, *others = given
    if others:
        raise ClimstatError(f"{others[0]} cannot go with {option}", remedy)
    try:
        numbers = np.unique(np.asarray(options[option], dtype=float))
    except (TypeError, ValueError):
        raise ClimstatError(f"{option} is {options[option]!r}", "Give a number, or a list of them") from None
    if not numbers.size:
        raise ClimstatError(f"{option} is empty", "Give at least one number")
    not_finite = numbers[~np.isfinite(numbers)]
    if not_finite.size:
        raise ClimstatError(f"{option} holds {not_finite[0]}", "Give finite numbers")
    return numbers


def check_tail(tail: Tail | None, return_period: Numbers | None) -> None:
    if tail is None:
        return
    check_choice("--tail", tail, get_args(Tail))
    if return_period is None:
        raise ClimstatError("--tail applies only to a return period", "Leave it out, or give --return-period")


def check_against_year(year: float | None) -> None:
    if year is not None and not (isinstance(year, Real) and np.isfinite(year)):
        raise ClimstatError(f"--against-year is {year!r}", "Give a year")


def check_settings(stat: Statistic, point: tuple[float, float] | None, credible: float, samples: int) -> None:
    check_choice("--stat", stat, get_args(Statistic))
    if point is not None and np.shape(point) != (2,):
        raise ClimstatError(f"--point is {point!r}", "Give a latitude and a longitude")
    if point is not None and stat != "cell":
        raise ClimstatError(f"a point has no regional {stat}", "Give either --point or --stat")
    if not 0 <= credible < 1:
        raise ClimstatError(f"--credible is {credible}", "Give 0, or a level below 1")
    if not _FEWEST_SAMPLES <= samples <= MAX_SAMPLES:
        raise ClimstatError(f"--samples is {samples:,}", f"Give {_FEWEST_SAMPLES} to {MAX_SAMPLES:,}")


def is_upper_tail(tail: Tail | None, stat: Statistic, training: Training) -> bool:
    """Whether a return level is of the upper tail. Unless it is stated, only a minimum's is not."""
    if tail is not None:
        return tail == "upper"
    if stat in ("max", "min"):
        return stat == "max"
    return not training.of_minima


def chances_of(periods: np.ndarray, per_year: int) -> np.ndarray:
    """The probability that one sample passes the level of each return period."""
    wrong = periods[(periods * per_year <= 1) | (periods > _LONGEST_RETURN_PERIOD)]
    if wrong.size:
        raise ClimstatError(
            f"a return period of {wrong[0]:g} years is out of range",
            f"Give --return-period more than {1 / per_year:.3g}, and up to {_LONGEST_RETURN_PERIOD:g}",
        )
    return 1 / (periods * per_year)


def nearest_cell(training: Training, point: tuple[float, float], notes: Notes) -> int:
    """The number of the valid cell that is nearest to a point within the grid."""
    domain = training.domain
    lat, lon = point
    south = domain.lat_bounds[0, 0]
    north = domain.lat_bounds[-1, 1]
    west = domain.lon_bounds[0, 0]
    east = domain.lon_bounds[-1, 1]
    within_longitudes = domain.periodic or in_arc(np.array(lon), west, east)
    if not (south <= lat <= north and within_longitudes):
        raise ClimstatError(
            f"{training.where}: the point {lat:g},{lon:g} is outside the grid, which covers latitudes "
            f"{south:.4g} to {north:.4g} and longitudes {west:.4g} to {east:.4g}",
            "Give --point LAT,LON within it",
        )
    distances = np.hypot(*offsets_km(*domain.points, np.array(lat), np.array(lon)))
    cell_diagonal = np.hypot(np.diff(domain.lat_bounds).max(), np.diff(domain.lon_bounds).max())
    if distances.min() > _KM_PER_DEGREE * cell_diagonal:
        notes.warn(
            f"the nearest valid cell is {distances.min():,.0f} km from the point; check that --point is "
            "LAT,LON, and within the data"
        )
    elif distances.min() > _SAME_PLACE_KM:
        notes.qualify(
            f"the point is taken as the nearest cell, whose centre is {distances.min():,.0f} km away"
        )
    return int(distances.argmin())
