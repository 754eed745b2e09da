"""`timeseries`: from the area means of some runs to one result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.common.area_series import AllowedRange, AllSeries, AreaSeries
from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
from climstat.engine.serial_correlation import FEWEST_FOR_TREND, Spread
from climstat.errors import ClimstatError, NoCellsError
from climstat.methods import results
from climstat.methods.results import Variables, described
from climstat.methods.timeseries import statistics, verdicts
from climstat.methods.timeseries.statistics import Estimate, count_of, mean_of

DIMS = ("run", "field", "region")
#: A verdict is given at this false discovery rate, among the tests of one run.
SIGNIFICANCE = 0.05
#: Two means are over the same cells if their areas agree to this share.
_SAME_AREA = 0.05

_COLUMNS = (
    *DIMS, "mean", "mean_se", "trend", "trend_se", "p_trend", "interannual_sd", "field_units", "n_years",
    "drifts", "p_drift", "latest_years", "latest_trend", "latest_trend_se", "p_latest_trend", "drifts_lately",
    "last_ten_years_mean", "interannual_sd_lower", "interannual_sd_upper", "anomaly_sd", "anomaly_sd_lower",
    "anomaly_sd_upper", "mean_change", "mean_change_se", "p_mean_change", "mean_differs", "observed_mean",
    "mean_bias", "mean_bias_se", "observed_trend", "trend_difference", "trend_difference_se",
    "p_trend_difference", "observed_interannual_sd", "observed_anomaly_sd", "outside_range",
)  # fmt: skip
_SERIES_COLUMNS = (*DIMS, "year", "series", "observed_series")
_CYCLE_COLUMNS = (
    *DIMS, "month", "annual_cycle", "annual_cycle_se", "anomaly_sd_by_month", "anomaly_sd_by_month_lower",
    "anomaly_sd_by_month_upper", "observed_annual_cycle", "observed_anomaly_sd_by_month",
)  # fmt: skip


@dataclass(frozen=True)
class _Stacked:
    """The series of all runs, or of their observations, on one axis of years."""

    years: np.ndarray
    values: np.ndarray
    """As (year, run, field, region)."""
    monthly_years: np.ndarray
    monthly: np.ndarray
    """As (year, run, field, region, month), of the years that have all twelve."""
    climatology: np.ndarray
    """As (run, field, region), and missing for a record of years."""
    area_fraction: np.ndarray
    is_anomaly: np.ndarray

    @classmethod
    def of(
        cls,
        by_run: Sequence[Mapping[str, AreaSeries]],
        fields: list[str],
        kept: np.ndarray,
        years: np.ndarray,
    ) -> "_Stacked":
        """Of the regions that are ``kept``."""
        shape = len(by_run), len(fields), int(kept.sum())
        monthly_years = _union([own.monthly_years for run in by_run for own in run.values()])
        stacked = cls(
            years,
            np.full((years.size, *shape), np.nan),
            monthly_years,
            np.full((monthly_years.size, *shape, 12), np.nan),
            np.full(shape, np.nan),
            np.full(shape, np.nan),
            np.zeros(shape, dtype=bool),
        )
        for run, of_run in enumerate(by_run):
            for name, own in of_run.items():
                field = fields.index(name)
                if own.years is None:
                    stacked.climatology[run, field] = own.values[0, kept]
                else:
                    stacked.values[np.searchsorted(years, own.years), run, field] = own.values[:, kept]
                months = own.monthly[..., kept].transpose(0, 2, 1)
                months = np.where(np.isfinite(months).all(axis=2, keepdims=True), months, np.nan)
                stacked.monthly[np.searchsorted(monthly_years, own.monthly_years), run, field] = months
                stacked.area_fraction[run, field] = own.area_fraction[kept]
                stacked.is_anomaly[run, field] = own.is_anomaly
        return stacked

    @property
    def mean(self) -> np.ndarray:
        return np.where(np.isnan(self.climatology), mean_of(self.values), self.climatology)

    def like(self, run: int) -> "_Stacked":
        """With one run in the place of each."""
        every = np.full(len(self.climatology), run)
        by_run = (own[every] for own in (self.climatology, self.area_fraction, self.is_anomaly))
        return _Stacked(self.years, self.values[:, every], self.monthly_years[:0], self.monthly[:0], *by_run)


def _union(years: Sequence[np.ndarray | None]) -> np.ndarray:
    return np.unique(np.concatenate([np.empty(0, int), *(own for own in years if own is not None)]))


def timeseries(
    data: AllSeries, baseline: str | None, ranges: Sequence[AllowedRange], latest: int | None
) -> xr.Dataset:
    """The means, trends and variability of the runs' series, with a verdict on each one's drift."""
    notes = Notes().absorb(data.remarks)
    labels = list(data.runs)
    own = [run.fields for run in data.runs.values()]
    observations = [run.observed for run in data.runs.values()]
    kept = _regions_with_values(data, notes)
    years = _union([series.years for run in (*own, *observations) for series in run.values()])
    runs = _Stacked.of(own, data.fields, kept, years)

    variables = _of_runs(runs, latest)
    if baseline is not None:
        variables |= _against_baseline(runs, labels, baseline, notes)
    if any(observations):
        observed = _Stacked.of(observations, data.fields, kept, years)
        variables |= _against_observations(runs, observed, not data.periods_differ, labels, notes)
    integrated = [name in data.integrated for name in data.fields]
    variables["integrated"] = described("field", integrated, "whether it is an area integral", "")
    first = [next(run[name] for run in own if name in run) for name in data.fields]
    coords = {
        "run": labels,
        "field": data.fields,
        "region": [name for name, keep in zip(data.regions, kept) if keep],
        "year": described("year", years.astype(np.int32), "year in which the season ends", ""),
        "month": described("month", np.arange(1, 13, dtype=np.int32), "calendar month", ""),
        "field_units": described("field", [series.unit for series in first], "unit of the field", ""),
        "field_hpa": described("field", [series.hpa or np.nan for series in first], "pressure level", "hPa"),
    }
    result = results.result(
        "timeseries",
        "Area means through time",
        variables,
        coords,
        table="",
        summary="",
        notes=Notes(),
        season=data.season,
        baseline=baseline,
        table_layout="time series",
    )
    result = verdicts.with_ranges_checked(result, ranges)
    verdicts.tell_of_limits(result, notes)
    return result.assign_attrs(_tables(result) | notes.as_attrs(), summary=verdicts.summary(result))


def check_request(labels: Sequence[str], baseline: str | None, latest: int | None) -> None:
    """What can be refused before anything is read."""
    if baseline is not None and baseline not in labels:
        raise ClimstatError(
            f"--baseline {baseline} is none of the runs ({listing(labels)})", "Name one of them"
        )
    if latest is not None and latest < FEWEST_FOR_TREND:
        raise ClimstatError(f"--latest {latest} is too short for a trend", f"Give {FEWEST_FOR_TREND} or more")


def _tables(result: xr.Dataset) -> dict[str, str]:
    def held(columns: Sequence[str]) -> str:
        return " ".join(column for column in columns if column in result.variables)

    return {
        "table_columns": held(_COLUMNS),
        "further_tables": "series cycle" if result["annual_cycle"].notnull().any() else "series",
        "table_series_columns": held(_SERIES_COLUMNS),
        "table_series_sparse": "series observed_series",
        "table_cycle_columns": held(_CYCLE_COLUMNS),
        "table_cycle_sparse": "annual_cycle observed_annual_cycle",
    }


def _regions_with_values(data: AllSeries, notes: Notes) -> np.ndarray:
    """Of all the regions of a file, those without a valid cell are left out. Any other must have one."""
    every = [own.values for run in data.runs.values() for own in run.fields.values()]
    kept = np.any([np.isfinite(values).any(axis=0) for values in every], axis=0)
    empty = [name for name, keep in zip(data.regions, kept) if not keep]
    if needed := [name for name in empty if name not in data.optional_regions or not kept.any()]:
        raise NoCellsError(
            f"{listing(data.runs)}: no cell with values has its centre in {listing(needed)}",
            "Choose a --region, --lat, --lon and --mask around some of the valid cells, which with --obs "
            "must have observed values too",
        )
    if empty:
        notes.warn(
            f"left out {counted(len(empty), 'region')} "
            f"without the centre of any valid cell ({listing(empty)})"
        )
    return kept


# --- The result's variables


def _in_unit(values: np.ndarray, meaning: str, dims: tuple[str, ...] = DIMS) -> xr.Variable:
    """One variable holds all fields, so ``field_units`` has their units."""
    return described(dims, values, f"{meaning}, in the field's unit", "")


def _estimated(name: str, estimate: Estimate, meaning: str, tested: bool = True) -> Variables:
    variables = {
        name: _in_unit(estimate.value, meaning),
        f"{name}_se": _in_unit(estimate.standard_error, f"standard error of the {meaning}"),
    }
    if tested:
        variables[f"p_{name}"] = described(DIMS, estimate.p_value, f"p-value of the {meaning}, as one test")
    return variables


def _with_interval(name: str, spread: Spread, meaning: str, dims: tuple[str, ...] = DIMS) -> Variables:
    return {
        name: _in_unit(spread.value, meaning, dims),
        f"{name}_lower": _in_unit(spread.lower, f"lower end of the 90% interval of the {meaning}", dims),
        f"{name}_upper": _in_unit(spread.upper, f"upper end of the 90% interval of the {meaning}", dims),
    }


def _verdict(p: np.ndarray, meaning: str) -> xr.Variable:
    found = np.where(np.isnan(p), np.nan, p <= SIGNIFICANCE)
    return described(DIMS, found, f"1 if {meaning}, allowing for the number of the run's tests; otherwise 0")


def _variability(stacked: _Stacked) -> Variables:
    by_month = (*DIMS, "month")
    cycle = statistics.fit(stacked.monthly, stacked.monthly_years).mean.estimate
    return {
        "series": _in_unit(np.moveaxis(stacked.values, 0, -1), "mean of each year's season", (*DIMS, "year")),
        "annual_cycle": _in_unit(cycle.value, "mean of each calendar month", by_month),
        "annual_cycle_se": _in_unit(cycle.standard_error, "standard error of each month's mean", by_month),
        **_with_interval(
            "interannual_sd",
            statistics.interannual_spread(stacked.values, stacked.years),
            "standard deviation of the detrended years",
        ),
        **_with_interval(
            "anomaly_sd",
            statistics.anomaly_spread(stacked.monthly, stacked.monthly_years),
            "standard deviation of the detrended monthly anomalies",
        ),
        **_with_interval(
            "anomaly_sd_by_month",
            statistics.interannual_spread(stacked.monthly, stacked.monthly_years),
            "standard deviation of each calendar month's detrended anomalies",
            by_month,
        ),
        "p_seasonal_sd": described(
            DIMS,
            statistics.adjusted_by_run(statistics.p_seasonal_spread(stacked.monthly, stacked.monthly_years)),
            "p-value of an annual cycle in the size of the anomalies, allowing for the number of tests",
        ),
    }


def _of_runs(runs: _Stacked, latest: int | None) -> Variables:
    drift = statistics.drift_of(runs.values, runs.years, latest)
    last_ten = mean_of(statistics.last_of(runs.values, verdicts.YEARS_CHECKED))
    return {
        **_estimated("mean", drift.mean._replace(value=runs.mean), "mean", tested=False),
        **_estimated("trend", drift.trend, "trend per decade"),
        **_variability(runs),
        "n_years": described(DIMS, count_of(runs.values), "number of years; 0 for a climatology"),
        "lag_one": described(
            DIMS, statistics.lag_one(runs.values, runs.years), "lag-1 correlation of the detrended years"
        ),
        "area_fraction": described(DIMS, runs.area_fraction, "share of the Earth's surface that is averaged"),
        "p_drift": described(
            DIMS, drift.p_whole, "p-value of a linear trend or a spin-up, allowing for the number of tests"
        ),
        "drifts": _verdict(drift.p_whole, "the whole run drifts"),
        "drifts_early": described(
            DIMS,
            (drift.p_whole <= SIGNIFICANCE) & (drift.trend.p_value > SIGNIFICANCE),
            "whether the drift shows only as a spin-up, steepest at the start, and not as a linear trend",
            "",
        ),
        "latest_years": described(DIMS, drift.latest_years, "number of years in the latest part"),
        **_estimated("latest_trend", drift.latest_trend, "latest part's trend per decade"),
        "drifts_lately": _verdict(drift.p_latest, "the latest part drifts"),
        "last_ten_years_mean": _in_unit(
            np.where(np.isnan(last_ten), runs.mean, last_ten),
            "mean of the last ten years, or of all if fewer",
        ),
    }


def _mean_difference(found: Estimate, runs: _Stacked, others: _Stacked) -> Estimate:
    """A climatology gives a difference without an error. Anomalies give none from whole values."""
    has_climatology = np.isfinite(runs.climatology) | np.isfinite(others.climatology)
    estimate = found._replace(value=np.where(has_climatology, runs.mean - others.mean, found.value))
    return Estimate(*(np.where(runs.is_anomaly == others.is_anomaly, own, np.nan) for own in estimate))


def _tell_of_years(
    paired: np.ndarray, runs: _Stacked, others: _Stacked, labels: Sequence[str], other: str, notes: Notes
) -> None:
    """Which years were compared, unless they are all of the run's."""
    shared = np.isfinite(runs.values - others.values)
    dated = (count_of(runs.values) > 0) & (count_of(others.values) > 0)
    unlike = (np.isfinite(runs.values) != np.isfinite(others.values)).any(axis=0) & dated
    for run, label in enumerate(labels):
        if (unlike[run] & ~paired[run]).any():
            notes.warn(
                f"{label}: its years are not those of {other}, so any "
                "trend counts as a difference; only data of the same years can avoid that"
            )
        if (cut := unlike[run] & paired[run]).any():
            years = runs.years[shared[:, run, cut].any(axis=1)]
            span = f"the year {years[0]}" if years.size == 1 else f"{years[0]}-{years[-1]}"
            notes.qualify(f"{label}: it is compared with {other} in {span}, which both have")


def _against_baseline(runs: _Stacked, labels: list[str], baseline: str, notes: Notes) -> Variables:
    position = labels.index(baseline)
    base = runs.like(position)
    paired = statistics.can_pair(runs.values, base.values)
    change = _mean_difference(
        statistics.mean_change(runs.values, base.values, runs.years, paired), runs, base
    )
    change.standard_error[position] = change.p_value[position] = np.nan
    _tell_of_years(paired, runs, base, labels, "the baseline", notes)
    other_cells = np.abs(runs.area_fraction - base.area_fraction) > _SAME_AREA * base.area_fraction
    for run, label in enumerate(labels):
        if other_cells[run].any():
            notes.warn(
                f"{label}: its cells and the baseline's cover different areas, which may be a part of "
                "the change in the mean; choose a --region in which both have values"
            )
        if (np.isfinite(change.value[run]) & np.isnan(change.p_value[run])).any() and run != position:
            notes.qualify(f"{label}: a test against the baseline needs two or more years of both")
    return {
        **_estimated("mean_change", change, "run's mean less the baseline's"),
        "mean_differs": _verdict(
            statistics.adjusted_by_run(change.p_value), "the mean is not the baseline's"
        ),
    }


def _against_observations(
    runs: _Stacked, observed: _Stacked, may_pair: bool, labels: list[str], notes: Notes
) -> Variables:
    found = statistics.contrast(runs.values, observed.values, runs.years, may_pair)
    _tell_of_years(found.paired, runs, observed, labels, "the observations", notes)
    if np.isfinite(observed.climatology).any():
        notes.note("an observed climatology gives a bias, but no trend or variability to compare")
    own = _variability(observed)
    for variable in own.values():
        variable.attrs["long_name"] = f"observed: {variable.attrs['long_name']}"
    mean = np.where(np.isnan(observed.climatology), found.other_mean, observed.climatology)
    return {
        **{f"observed_{name}": variable for name, variable in own.items()},
        "observed_mean": _in_unit(mean, "observed mean, in the years that are compared"),
        "observed_trend": _in_unit(found.other_trend, "observed trend per decade, in those years"),
        **_estimated(
            "mean_bias", _mean_difference(found.mean, runs, observed), "bias of the mean", tested=False
        ),
        **_estimated("trend_difference", found.trend, "run's trend per decade less the observed"),
    }
