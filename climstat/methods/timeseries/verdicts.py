"""What a result of `timeseries` comes to, in sentences: drift, balance, and the check of --fail-outside."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from climstat.common.area_series import AllowedRange
from climstat.common.labels import counted, listing, shorten, with_error
from climstat.common.notes import Notes
from climstat.engine.serial_correlation import FEWEST_FOR_TREND, LAG_ONE_GRID
from climstat.errors import ClimstatError
from climstat.methods.results import described

#: --fail-outside takes the mean of so many of a run's last years.
YEARS_CHECKED = 10
#: Up to this many runs each get a sentence of their own, which names up to so many of their series.
_MOST_RUNS_IN_FULL = 4
_MOST_NAMED = 3
#: In a shorter record, a lag-1 correlation above that which the errors allow for may be chance.
_FEWEST_FOR_PERSISTENCE = 30
#: A mean over this share of the Earth is a global one.
_WHOLE_GLOBE = 0.99
#: A mean is within its 90% interval of zero if it is within so many standard errors.
_NINETY_PERCENT = 1.645

# --- The check


def with_ranges_checked(result: xr.Dataset, ranges: Sequence[AllowedRange]) -> xr.Dataset:
    if not ranges:
        return result
    means = result["last_ten_years_mean"]
    regions = result["region"].values.tolist()
    low = xr.full_like(means.isel(run=0, drop=True), np.nan)
    high = low.copy()
    for allowed in sorted(ranges, key=lambda own: bool(own.region)):  # that of one region wins
        if allowed.region and allowed.region not in regions:
            raise ClimstatError(
                f"--fail-outside names the region {allowed.region}, which is none of {listing(regions)}",
                "Name one of those, or add it with --region",
            )
        place = {"field": allowed.field, "region": allowed.region or regions}
        low.loc[place] = allowed.low
        high.loc[place] = allowed.high
    # A run that has no value at all to check must not pass.
    lacking = (means.isnull() | low.isnull()).all("region")
    outside = ((means < low) | (means > high) | lacking).where(low.notnull()).transpose(*means.dims)
    meaning = "mean of the last ten years that passes the check, in the field's unit"
    result = result.assign(
        allowed_low=described(("field", "region"), low, f"lowest {meaning}", ""),
        allowed_high=described(("field", "region"), high, f"highest {meaning}", ""),
        outside_range=described(("run", "field", "region"), outside, "1 if it fails the check; otherwise 0"),
    )
    return with_failures_of(result, result["run"].values.tolist())


def with_failures_of(result: xr.Dataset, runs: Sequence[str]) -> xr.Dataset:
    """With the attribute ``check_failed``, if any of these runs has left a range."""
    result = result.copy()
    result.attrs.pop("check_failed", None)
    if "outside_range" not in result:
        return result
    chosen = result[["outside_range", "last_ten_years_mean", "n_years", "allowed_low", "allowed_high"]]
    chosen = chosen.sel(run=list(runs))
    failures = [
        _failure(chosen.isel(run=run, field=field, region=region), chosen.sizes["region"] > 1)
        for run, field, region in np.argwhere(chosen["outside_range"].values == 1)[:_MOST_NAMED]
    ]
    if further := int((chosen["outside_range"] == 1).sum()) - len(failures):
        failures.append(f"and {further} more, which outside_range marks")
    return result.assign_attrs(check_failed="; ".join(failures)) if failures else result


def _failure(own: xr.Dataset, with_region: bool) -> str:
    subject = f"{own['run'].item()}: {own['field'].item()}" + f" ({own['region'].item()})" * with_region
    mean = own["last_ten_years_mean"].item()
    if math.isnan(mean):
        return f"{subject} has no values to check"
    years = min(own["n_years"].item(), YEARS_CHECKED)
    when = f" over its last {counted(years, 'year')}" if years else ""
    side = f"below {own['allowed_low'].item():g}" if mean < own["allowed_low"] else None
    value = f"{mean:.5g} {own['field_units'].item()}".rstrip()
    return f"{subject} averages {value}{when}, which is {side or f'above {own.allowed_high.item():g}'}"


# --- What cannot be given


def tell_of_limits(result: xr.Dataset, notes: Notes) -> None:
    fields = result["field"].values
    regions = result["region"].values
    present = result["mean"].notnull().values
    years = result["n_years"].values
    for run, label in enumerate(result["run"].values):
        if (absent := ~present[run].any(axis=1)).any():
            notes.qualify(f"{label}: it has no {listing(fields[absent])}")
        for field in np.flatnonzero(~absent & ~present[run].all(axis=1)):
            notes.qualify(
                f"{label}: {fields[field]} has no values in {listing(regions[~present[run, field]])}"
            )
        counts = set(years[run][present[run]].tolist())
        if 0 in counts:
            notes.note(f"{label}: a climatology has no years, so it gives no errors, trend or variability")
        if 1 in counts:
            notes.note(f"{label}: one year gives no errors, trend or variability")
        if counts & set(range(2, FEWEST_FOR_TREND)):
            notes.note(f"{label}: a trend, and so a verdict on drift, needs {FEWEST_FOR_TREND} years or more")
        smooth = (result["lag_one"].values[run] > LAG_ONE_GRID[-1]) & (years[run] >= _FEWEST_FOR_PERSISTENCE)
        if smooth.any():
            notes.warn(
                f"{label}: {listing(fields[smooth.any(axis=1)])} stays on one side of its trend line for "
                "longer than the errors allow for. If the series bends, choose a --period in which it does "
                "not; if it wanders, the errors are too small, and a drift may be chance"
            )
    if result["annual_cycle"].isnull().all():
        notes.note("the annual cycle and the monthly anomalies need all twelve months of a year, one by one")


# --- The verdicts


#: Of many runs, those at the two ends are named in this many fields.
_FIELDS_WITH_EXTREMES = 2
#: The first of these that the runs have sets them in order. Each has its format, its divisor and its words.
_EXTREMES = {
    "mean_bias": ("+.2g", "", "the bias is smallest in {} and largest in {}"),
    "trend": ("+.2g", " a decade", "the trend is weakest in {} and steepest in {}"),
    "mean": (".5g", "", "the mean is lowest in {} and highest in {}"),
}


def summary(result: xr.Dataset, only: str | None = None) -> str:
    """A line for each run, for ``only`` one, or for all; then any on the baseline, and on missing cells."""
    labels = result["run"].values.tolist() if only is None else [only]
    if len(labels) <= _MOST_RUNS_IN_FULL:
        runs = [result.sel(run=label) for label in labels]
        lines = [f"{label} {_drift(run)}{_balance(run)}" for label, run in zip(shorten(labels, 40), runs)]
    else:
        lines = [_drift_of_many(result), *_extremes(result)]
    if "mean_differs" in result and result.sizes["run"] > 1:
        lines.append(_changes(result))
    return "\n".join([*lines, *_partial_globe(result)])


def _partial_globe(result: xr.Dataset) -> list[str]:
    """A mean that is called global, but lacks the land or unobserved cells, must not pass for one."""
    if "global" not in result["region"]:
        return []
    own = result.sel(region="global")
    shares = own["area_fraction"].where(own["mean"].notnull()).to_pandas().min()
    partial = [f"{100 * share:.2g}% for {field}" for field, share in shares.items() if share < _WHOLE_GLOBE]
    if not partial:
        return []
    return [f"The cells that are averaged cover only a part of the globe: {listing(partial, _MOST_NAMED)}."]


def _series_names(run: xr.Dataset, chosen: np.ndarray, trend: str = "") -> str:
    """Those of some of a run's series, each with its ``trend`` or change if that is named."""
    names = []
    for field, region in np.argwhere(chosen):
        name = str(run["field"].values[field])
        if run.sizes["region"] > 1:
            name += f" ({run['region'].values[region]})"
        if trend:
            name += f" by {run[trend].values[field, region]:+.2g} {run['field_units'].values[field]}".rstrip()
            name += " a decade" if "trend" in trend else ""
            name += " (mostly at first)" if trend == "trend" and run["drifts_early"][field, region] else ""
        names.append(name)
    return listing(names, _MOST_NAMED)


def _drift(run: xr.Dataset) -> str:
    years = int(run["n_years"].max())
    if run["drifts"].isnull().all():
        what = f"has only {counted(years, 'year')}" if years else "is a climatology"
        return f"{what}, so its drift cannot be tested."
    whole = run["drifts"].values == 1
    lately = run["drifts_lately"].values == 1
    last = f"its last {int(run['latest_years'].max())} years"
    if not whole.any() and not lately.any():
        return f"shows no drift in its {years} years."
    if not whole.any():
        return f"drifts in {last}, though not as a whole: {_series_names(run, lately, 'latest_trend')}."
    said = f"drifts over its {years} years: {_series_names(run, whole, 'trend')}."
    if lately.any():
        return f"{said} In {last} it drifts in {_series_names(run, lately)}."
    return (
        f"{said} In {last} alone, a drift cannot be told from noise." if run["latest_years"].any() else said
    )


def _balance(run: xr.Dataset) -> str:
    """Only the annual mean over the whole globe tells whether the planet gains energy."""
    if "toa_net" not in run["field"] or "global" not in run["region"] or run.attrs["season"] != "ANN":
        return ""
    own = run.sel(field="toa_net", region="global")
    mean = own["mean"].item()
    error = own["mean_se"].item()
    if math.isnan(mean) or own["area_fraction"] < _WHOLE_GLOBE:
        return ""
    said = f" Its toa_net is {with_error(mean, error)} {own['field_units'].item()}"
    if own["n_years"] > YEARS_CHECKED and own["drifts"] == 1:
        said += f" over the whole run, and {own['last_ten_years_mean'].item():.3g} over its last decade"
        # A drifting run's mean may be near zero only by passing through it.
        return f"{said}: out of balance." if abs(mean) > _NINETY_PERCENT * error else f"{said}."
    if math.isnan(error):
        return f"{said}."
    is_balanced = abs(mean) <= _NINETY_PERCENT * error
    return f"{said}: {'in balance, within that error' if is_balanced else 'out of balance'}."


def _named_runs(result: xr.Dataset, chosen: xr.DataArray) -> str:
    return listing(shorten(result["run"].values[chosen.values].tolist()), 5)


def _drift_of_many(result: xr.Dataset) -> str:
    series = ("field", "region")
    tested = result["drifts"].notnull().any(series)
    lately = (result["drifts_lately"] == 1).any(series)
    drifting = (result["drifts"] == 1).any(series) | lately
    if not tested.any():
        return (
            f"None of the {tested.size:,} runs has the {FEWEST_FOR_TREND} years that a test of drift needs."
        )
    among = f"{counted(int(tested.sum()), 'run')}{'' if tested.all() else ' long enough to test'}"
    if not drifting.any():
        return f"No drift is found in the {among}."
    said = f"Drift is found in {int(drifting.sum()):,} of the {among}: {_named_runs(result, drifting)}."
    if result["latest_years"].any():
        said += f" In the latest part alone, it is found in {int(lately.sum()) or 'none'}."
    return f"{said} Up to one in twenty runs without drift may be listed by chance."


def _extremes(result: xr.Dataset) -> list[str]:
    """The runs at the two ends, in the first fields of the first region."""
    labels = np.array(shorten(result["run"].values.tolist()))
    where = f" ({result['region'].values[0]})" if result.sizes["region"] > 1 else ""
    sentences = []
    for field in result["field"].values[:_FIELDS_WITH_EXTREMES]:
        own = result.sel(field=field).isel(region=0)
        name = next((name for name in _EXTREMES if name in own and own[name].count() > 1), None)
        if name is None:
            continue
        form, per, sentence = _EXTREMES[name]
        values = own[name].values
        sizes = values if name == "mean" else np.abs(values)
        ends = (
            f"{labels[run]} ({f'{values[run]:{form}} {own.field_units.item()}'.strip()}{per})"
            for run in (np.nanargmin(sizes), np.nanargmax(sizes))
        )
        sentences.append(f"In {field}{where}, {sentence.format(*ends)}.")
    return sentences


def _changes(result: xr.Dataset) -> str:
    baseline = result.attrs["baseline"]
    (name,) = shorten([baseline], 40)
    others = result.drop_sel(run=baseline)
    if others["mean_differs"].isnull().all():
        return f"The changes from the baseline, {name}, cannot be tested."
    differing = (others["mean_differs"] == 1).any(("field", "region"))
    beyond = f"from the baseline, {name}, by more than internal variability"
    if not differing.any():
        return f"No mean differs {beyond}."
    if others.sizes["run"] == 1:
        run = others.isel(run=0)
        changes = _series_names(run, run["mean_differs"].values == 1, "mean_change")
        return f"These means differ {beyond}: {changes}."
    count = f"{int(differing.sum()):,} of {differing.size:,} runs"
    return f"In {count}, some mean differs {beyond}: {_named_runs(others, differing)}."
