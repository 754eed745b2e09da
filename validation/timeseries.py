"""`timeseries`: false verdicts of drift, the coverage of its intervals, and its power.

Each series is judged as a run of its own with one field, so that no other test lends it caution.
"""

from itertools import combinations

import numpy as np

from climstat import timeseries
from climstat.methods.timeseries import statistics
from climstat.methods.timeseries.result import SIGNIFICANCE
from validation.harness import ACCESS_CONTROL, DATA, FORCINGS, Row, listed, ncar_file, within
from validation.serial_correlation import PERCENT, in_stretches

COMMAND = "timeseries"
FLUXES = DATA.parent / "more-data/access-fluxes"
IPSL = DATA.parent / "more-data/ipsl"
#: The first is the globe.
REGIONS = (
    "global", "tropics", "nh-extratropics", "sh-extratropics", "land", "ocean", "arctic", "atlantic",
    "indian", "north-america=25:70,-130:-60", "europe=30:70,-10:60", "east-asia=10:60,90:150",
    "equatorial-pacific=-10:10,170:270",
)  # fmt: skip
LENGTHS = (5, 10, 20, 30, 50, 100)


def series_of(runs, field):
    """As (run, year, region)."""
    result = timeseries(runs, var=field, region=REGIONS)
    return result["series"].sel(field=field).transpose("run", "year", "region").values


def differences_between(members):
    return np.hstack([first - second for first, second in combinations(members, 2)])


def judged(values):
    return statistics.drift_of(values, np.arange(len(values)))


def said_to_drift(values):
    drift = judged(values)
    return np.mean((drift.p_whole <= SIGNIFICANCE) | (drift.p_latest <= SIGNIFICANCE))


def covered(series, length, true_mean_is_zero):
    """A part of a control run is held to the mean of the whole, which it has helped to make."""
    values = in_stretches(series - (0 if true_mean_is_zero else series.mean(axis=0)), length)
    mean = judged(values).mean
    errors = mean.value / (1 if true_mean_is_zero else np.sqrt(1 - length / len(series)))
    return np.mean(np.abs(errors) <= 1.645 * mean.standard_error)


def steady_rows(data, series, lengths, true_mean_is_zero):
    drifting = [said_to_drift(in_stretches(series, length)) for length in lengths]
    yield within(
        COMMAND, f"said to drift: {data}, in {listed(lengths, '{}')} years", drifting, None, 0.08, PERCENT
    )
    lengths = [length for length in lengths if true_mean_is_zero or 2 * length <= len(series)]
    coverage = [covered(series, length, true_mean_is_zero) for length in lengths]
    experiment = f"90% intervals of the mean cover: {data}, in {listed(lengths, '{}')} years"
    yield within(COMMAND, experiment, coverage, 0.83, 0.96, PERCENT)


def balance_rows():
    runs = [FLUXES / name for name in ("piControl", "historical", "abrupt-4xCO2")]
    result = timeseries(runs).sel(field="toa_net", region="global")
    means = result["mean"].values
    experiment = "`toa_net` of the ACCESS control, historical and quadrupled runs, W m-2"
    yield Row(COMMAND, experiment, "-0.37, 0.35, 2.97", listed(means), listed(means) == "-0.37, 0.35, 2.97")
    control, _, quadrupled = result["drifts"].values
    measured = ", ".join("yes" if verdict else "no" for verdict in (control, quadrupled))
    yield Row(
        COMMAND,
        "said to drift: the control run, the quadrupled run",
        "no, yes",
        measured,
        measured == "no, yes",
    )


def power_rows(members):
    """A difference between two members has √2 times the noise of one run."""
    noise = members[:, :: len(REGIONS)] / np.sqrt(2)
    lengths = LENGTHS[1:]
    for per_decade in (0.05, 0.2):
        found = [
            said_to_drift(in_stretches(noise, length) + per_decade / 10 * np.arange(length)[:, None])
            for length in lengths
        ]
        experiment = f"power: {per_decade} K a decade in NCAR's global mean, in {listed(lengths, '{}')} years"
        yield Row(COMMAND, experiment, "", listed(found, PERCENT))
    lengths = (5, 10, 25)
    spin_up = np.hstack([series_of(FLUXES / "abrupt-4xCO2", field)[0] for field in ("tas", "toa_net")])
    found = [said_to_drift(spin_up[:length]) for length in lengths]
    by_line = [np.mean(judged(spin_up[:length]).trend.p_value <= SIGNIFICANCE) for length in lengths]
    experiment = (
        f"power: regional `tas` and `toa_net` in the first {listed(lengths, '{}')} years after quadrupling"
    )
    yield Row(
        COMMAND, experiment, "", f"{listed(found, PERCENT)}; by `p_trend` alone {listed(by_line, PERCENT)}"
    )


def spread_rows():
    """Parts of the control run are held to the value of all its 80 years."""
    lengths = (10, 20)
    options = {"var": "tas", "region": [*REGIONS, "nino3", "nino34", "nino4"]}
    whole = timeseries(ACCESS_CONTROL, **options)
    parts = {
        length: [
            timeseries(ACCESS_CONTROL, period=(first, first + length - 1), **options)
            for first in range(101, 181, length)
        ]
        for length in lengths
    }
    for name in ("interannual_sd", "anomaly_sd"):
        coverage = [
            np.mean(
                [
                    (own[f"{name}_lower"] <= whole[name]) & (whole[name] <= own[f"{name}_upper"])
                    for own in each
                ]
            )
            for each in parts.values()
        ]
        experiment = (
            f"90% intervals of `{name}` hold the ACCESS control run's, in {listed(lengths, '{}')} years"
        )
        yield Row(COMMAND, experiment, "", listed(coverage, PERCENT))


def told_apart(first, second, paired):
    change = statistics.mean_change(first, second, np.arange(len(first)), np.array(paired))
    return np.mean(change.p_value <= SIGNIFICANCE)


def member_rows(model, ensembles):
    """Members share their years and their forcing, so they are paired."""
    pairs = [pair for members in ensembles for pair in combinations(members, 2)]
    sides = [np.hstack(side) for side in zip(*pairs)]
    stretches = [[in_stretches(side, length) for side in sides] for length in LENGTHS]
    lengths = f"in {listed(LENGTHS, '{}')} years"
    found = [told_apart(first, second, paired=True) for first, second in stretches]
    experiment = f"false `p_mean_change` between {model} members, {lengths}"
    yield within(COMMAND, experiment, found, None, 0.08, PERCENT)
    together, apart = (
        listed([told_apart(first + 0.15, second, paired) for first, second in stretches], PERCENT)
        for paired in (True, False)
    )
    experiment = f"power of `p_mean_change`: 0.15 K between {model} members, {lengths}"
    yield Row(COMMAND, experiment, "", f"{together}; if the years were not paired, {apart}")
    changes = (
        statistics.mean_change(first, second, np.arange(len(first)), np.array(True))
        for first, second in stretches
    )
    coverage = [np.mean(np.abs(own.value) <= 1.645 * own.standard_error) for own in changes]
    experiment = f"90% intervals of `mean_change` cover: {model} members, {lengths}"
    yield Row(COMMAND, experiment, "", listed(coverage, PERCENT))


def baseline_rows(control):
    lengths = (5, 10, 20)
    found = []
    for length in lengths:
        pairs = list(combinations(np.split(control, len(control) // length), 2))
        first, second = (np.hstack(side) for side in zip(*pairs))
        found.append(told_apart(first, second, paired=False))
    experiment = f"false `p_mean_change` between parts of the ACCESS control, {listed(lengths, '{}')} years"
    yield within(COMMAND, experiment, found, None, 0.08, PERCENT)


def rows():
    by_forcing = [series_of([ncar_file(number) for number in members], "tas") for members in FORCINGS]
    ncar = np.hstack([differences_between(members) for members in by_forcing])
    yield from steady_rows("differences of NCAR members", ncar, LENGTHS, True)
    yield from member_rows("NCAR", by_forcing)
    (control,) = series_of(ACCESS_CONTROL, "tas")
    yield from steady_rows("`tas` in parts of the ACCESS control run", control, (5, 10, 20, 40, 80), False)
    yield from baseline_rows(control)
    yield from spread_rows()
    if not FLUXES.is_dir():
        return
    files = [
        f"{IPSL}/tas_ann_*_historical_{member}*,{IPSL}/tas_ann_*_ssp585_{member}*" for member in ("r1", "r2")
    ]
    ipsl = series_of(dict(zip("ab", files)), "tas")
    yield from steady_rows("differences of IPSL members", differences_between(ipsl), LENGTHS, True)
    yield from member_rows("IPSL", [ipsl])
    (toa_net,) = series_of(FLUXES / "piControl", "toa_net")
    yield from steady_rows("`toa_net` in parts of the ACCESS control run", toa_net, (5, 12, 25), False)
    yield from balance_rows()
    yield from power_rows(ncar)
