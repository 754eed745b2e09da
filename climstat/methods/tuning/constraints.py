"""The runs' annual area means, the ranges within which some of them are to stay, and how well they do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from climstat.common import units
from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.common.sections import is_section
from climstat.engine.tuning.constraints import MeanEmulator, Range, allowed_by
from climstat.engine.tuning.misfit import Allowed, Box
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain, SectionDomain
from climstat.methods.fields import field_names, values_of, years_of
from climstat.methods.scoring.datasets import QUARTERS, YEAR, Seasonal, by_season
from climstat.methods.scoring.reference import land_fractions
from climstat.parallel.tasks import Workers

_DAYS = dict(zip(QUARTERS, (90, 92, 92, 91)))
#: A run at an allowed setting should meet each constraint at least this often.
CLAIMED = 0.9
#: The runs' means are over unlike areas if those differ by more than this share.
_UNLIKE_AREAS = 0.01


@dataclass(frozen=True)
class Constraint:
    field: str
    low: float
    high: float
    summands: tuple[tuple[int, str], ...] = ()
    """The signs and the names of the fields that make it up, where the runs do not hold it."""

    def __str__(self) -> str:
        """
        >>> print(Constraint("toa_net", -0.5, 0.5), "and", Constraint("pr", -np.inf, 3))
        toa_net from -0.5 to 0.5 and pr at most 3
        """
        if np.isfinite([self.low, self.high]).all():
            return f"{self.field} from {self.low:g} to {self.high:g}"
        return self.field + (f" at most {self.high:g}" if np.isinf(self.low) else f" at least {self.low:g}")


# --- One run's annual area means


class AnnualMean(NamedTuple):
    value: float
    unit: str
    is_difference: bool
    area: float
    extent: str
    """Its area in words."""

    def in_unit(self, unit: str) -> float | None:
        if not (unit and self.unit) or unit == self.unit:
            return self.value
        if (conversion := units.conversion(self.unit, unit)) is None:
            return None
        return conversion.scale * self.value + (0 if self.is_difference else conversion.offset)


def annual_mean(seasons: Mapping[str, xr.Dataset], name: str, label: str) -> AnnualMean | None:
    """From the calendar years or from the four seasons, whichever cover more of the run; None if neither.

    It is over the cells that have values throughout.
    """
    choices = [days for days in ({YEAR: 365}, _DAYS) if days.keys() <= seasons.keys()]
    if not choices:
        return None
    days = max(choices, key=lambda own: np.mean([years_of(seasons[season], [name]).size for season in own]))
    maps = [values_of(seasons[season][name], label).mean(axis=0) for season in days]
    year = np.average(maps, axis=0, weights=list(days.values()))
    if not np.isfinite(year).any():
        return None
    fields = seasons[next(iter(days))]
    field = fields[name]
    domain = SectionDomain.of_field(fields, name) if is_section(field) else Domain.of(fields)
    domain = domain.where(np.isfinite(year), name, Notes())
    land = land_fractions(fields, [name], domain)
    areas = domain.cells(domain.sizes) * (1 if land is None else land[0])
    return AnnualMean(
        value=float(np.average(domain.cells(year), weights=areas)),
        unit=units.canonical(field.attrs.get("units", "")),
        is_difference="difference" in field.attrs.get("units_metadata", ""),
        area=float(areas.sum()),
        extent=domain.describe(fields.attrs.get("mask", "")),
    )


def _in_unit(mean: AnnualMean, unit: str, name: str, label: str) -> float:
    if (value := mean.in_unit(unit)) is None:
        raise ClimstatError(
            f"{label}: cannot convert {name} from {mean.unit!r} to {unit!r}", "Correct its units"
        )
    return value


def _constrained_means(
    constraints: Sequence[Constraint], item: tuple[str, Seasonal]
) -> tuple[list[AnnualMean], dict[str, str]]:
    """One for each constraint, and the remarks from reading them."""
    label, data = item
    names = [constraint.field for constraint in constraints]
    seasons = {season: fields.whole for season, fields in by_season(data, label, YEAR, names).items()}
    held = [
        name
        for name in field_names(next(iter(seasons.values())))
        if all(name in own for own in seasons.values())
    ]

    def mean_of(name: str) -> AnnualMean:
        if name not in held:
            raise ClimstatError(
                f"{label}: no field {name}, which --constrain names (it has {listing(held)})",
                "Prepare the runs with that field too, or give their paths",
            )
        if (mean := annual_mean(seasons, name, label)) is None:
            raise ClimstatError(
                f"{label}: --constrain needs the annual mean of {name}, and the run has values only for "
                f"{listing(seasons)}",
                "Give each run a calendar year, or all of DJF, MAM, JJA and SON; or leave such runs out",
            )
        return mean

    means = []
    for constraint in constraints:
        summands = () if constraint.field in held else constraint.summands
        parts = [(sign, name, mean_of(name)) for sign, name in summands or [(1, constraint.field)]]
        first = parts[0][2]
        means.append(
            first._replace(
                value=sum(sign * _in_unit(own, first.unit, name, label) for sign, name, own in parts)
            )
        )
    return means, Notes().absorb(*(fields.attrs for fields in seasons.values())).as_attrs()


# --- All the runs' means


@dataclass(frozen=True)
class RunMeans:
    """Of one field."""

    values: np.ndarray
    unit: str
    extent: str

    @classmethod
    def of(cls, means: Mapping[str, AnnualMean], name: str, unit: str) -> "RunMeans":
        """In ``unit``, or else in that of the first run."""
        first = next(iter(means.values()))
        unit = unit or first.unit
        return cls(
            np.array([_in_unit(own, unit, name, label) for label, own in means.items()]), unit, first.extent
        )


def read_means(
    constraints: Sequence[Constraint],
    runs: Mapping[str, Seasonal],
    tuned_units: Mapping[str, str],
    workers: Workers,
    notes: Notes,
) -> dict[str, RunMeans]:
    """Those of the constrained fields. One that is also tuned is in the unit of its observations."""
    if not constraints:
        return {}
    read = list(
        workers.map("Reading area means", partial(_constrained_means, constraints), list(runs.items()))
    )
    notes.absorb(*(remarks for _, remarks in read))
    found = {}
    for position, constraint in enumerate(constraints):
        name = constraint.field
        means = {label: own[position] for label, (own, _) in zip(runs, read)}
        usual = np.median([mean.area for mean in means.values()])
        if unlike := [label for label, mean in means.items() if abs(mean.area / usual - 1) > _UNLIKE_AREAS]:
            notes.warn(
                f"{listing(unlike)}: the mean of {name} is over another area than in most runs, as cells are "
                "missing, and that misleads the constraint; leave such runs out"
            )
        found[name] = RunMeans.of(means, name, tuned_units.get(name, ""))
    return found


@dataclass(frozen=True)
class Constraints:
    """The constraints, and the emulator of every annual mean that is known."""

    given: Sequence[Constraint]
    means: Mapping[str, RunMeans]
    emulators: Mapping[str, MeanEmulator]
    ranges: Mapping[str, Range]
    allowed: Allowed
    can_be_met: bool

    @classmethod
    def of(
        cls,
        given: Sequence[Constraint],
        means: Mapping[str, RunMeans],
        points: np.ndarray,
        lengths: np.ndarray,
        box: Box,
        rng: np.random.Generator,
    ) -> "Constraints":
        emulators = {name: MeanEmulator.of(points, own.values, lengths) for name, own in means.items()}
        ranges = {each.field: Range(emulators[each.field], each.low, each.high) for each in given}
        return cls(given, means, emulators, ranges, *allowed_by(list(ranges.values()), box, rng))

    @property
    def met_by_runs(self) -> np.ndarray:
        """Whether each run's own means are within all the ranges. It is a scalar if there are none."""
        means = [(own, self.means[own.field].values) for own in self.given]
        return np.all([(own.low <= values) & (values <= own.high) for own, values in means], axis=0)

    def predicted(self, name: str, point: np.ndarray) -> str:
        """With its unit, and with digits to spare beside the differences between the runs."""
        emulator = self.emulators[name]
        value = float(emulator(point))
        digits = 3 + int(np.log10(max(abs(value) / emulator.scale, 1)))
        return f"{value:.{min(digits, 7)}g} {self.means[name].unit}".strip()

    def sentences(self, best: np.ndarray, free_best: np.ndarray) -> list[str]:
        lines = []
        for constraint in self.given:
            name = constraint.field
            line = (
                f"At the best setting, the annual mean of {name} over {self.means[name].extent} is "
                f"predicted to be {self.predicted(name, best)}. A run as long as these has {constraint} with "
                f"a probability of {self.ranges[name].probability(best):.0%}."
            )
            if not np.array_equal(best, free_best):
                line += (
                    f" Without --constrain, the best setting would have {self.predicted(name, free_best)}."
                )
            lines.append(line)
        return lines

    def warn_of_outliers(
        self, labels: Sequence[str], points: np.ndarray, lengths: np.ndarray, notes: Notes
    ) -> None:
        """A run may be broken in a field that is only constrained, where nothing else would show it."""
        for name, own in self.ranges.items():
            if (odd := own.mean.outliers(points, self.means[name].values, lengths)).any():
                notes.warn(
                    f"{listing(np.array(labels)[odd])}: the mean of {name} is unlike what the other runs "
                    "predict, and that misleads the constraint; if a run has blown up or has the wrong row, "
                    "leave it out"
                )

    def warn_of_weaknesses(self, best: np.ndarray, rng: np.random.Generator, notes: Notes) -> None:
        if not self.can_be_met:
            notes.warn(self._why_not_met(rng))
            return
        for constraint in self.given:
            own = self.ranges[constraint.field]
            if (probability := own.probability(best)) < CLAIMED - 0.005:
                notes.warn(
                    f"a run at the best setting has {constraint} with a probability of only "
                    f"{probability:.0%}, because the prediction is uncertain by ±{own.mean.error(best):.2g}; "
                    "widen --constrain or --bounds, or use more or longer runs"
                )

    def _why_not_met(self, rng: np.random.Generator) -> str:
        nearest = self.allowed.example
        assert nearest is not None
        reached = listing(f"{name} {self.predicted(name, nearest)}" for name in self.ranges)
        cause = f"no setting within the bounds has {' and '.join(map(str, self.given))}"
        if len(self.given) > 1:
            alone = [
                name for name, own in self.ranges.items() if not allowed_by([own], self.allowed.box, rng)[1]
            ]
            cause += f" ({listing(alone)} cannot be met even alone)" if alone else " (each can be met alone)"
        return (
            f"{cause}; the nearest has {reached}, so the best setting and the suggestions are near that one, "
            "and miss the constraint, and the intervals say nothing of what the observations allow; check "
            "the unit, or widen the range or --bounds"
        )
