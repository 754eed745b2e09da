"""`tail-prob`: fit 30 years, and count what happens in years that the fit has not seen."""

import numpy as np
import xarray as xr

from climstat import prepare, surrogate_sample, tail_prob
from validation.harness import (
    DATA,
    FORCINGS,
    OTHER_REGIONS,
    REGIONS,
    TUNING_REGIONS,
    Row,
    in_parallel,
    listed,
    mean_of,
    ncar,
    within,
    years_from,
)

COMMAND = "tail-prob"
PERCENT = "{:.0%}"
SAMPLES = 30
FIRST_YEARS = (1890, 1917, 1944, 1970)
RETURN_PERIODS = np.array([100, 1000, 10_000])
SIGNS = {"upper": 1, "lower": -1}
#: Regional statistics are tried in the regions of a continent's size.
ZONES = ("globe", "tropics", "north of 30N", "south of 30S")
DRAWS = 2000


def passed(unseen, level, tail):
    return SIGNS[tail] * (unseen - level) > 0


def in_cells(model, unseen):
    """For each tail, events seen over events claimed, at each return period."""
    record = {}
    for tail in SIGNS:
        levels = tail_prob(model=model, return_period=RETURN_PERIODS, tail=tail, credible=0)["return_level"]
        for period, level in zip(RETURN_PERIODS, levels.values):
            record[tail, period] = period * passed(unseen, level, tail)[:, np.isfinite(level)].mean()
    return record


def covered_cells(model, unseen):
    """Whether the interval of the ten-year level holds that of the unseen years, in a sample of cells."""
    found = tail_prob(model=model, return_period=10).isel(return_period=0)
    truth = np.quantile(unseen, 0.9, axis=0, method="median_unbiased")
    inside = (found["lower"].values <= truth) & (truth <= found["upper"].values)
    return inside[np.isfinite(truth)].mean()


def statistic(fields, stat):
    if stat != "mean":
        return getattr(fields, stat)(["lat", "lon"]).values
    return fields.weighted(np.cos(np.radians(fields["lat"]))).mean(["lat", "lon"]).values


def of_region(model, unseen, stat):
    """Events seen over events claimed at 0.02, and whether the interval at 0.1 holds the truth."""
    tail = "lower" if stat == "min" else "upper"
    series = statistic(unseen, stat)
    level = np.quantile(statistic(model["tas"].load(), stat), 0.5 + 0.48 * SIGNS[tail])
    record = {f"{stat} events": 50 * passed(series, level, tail).mean()}
    if tail == "upper":
        truth = np.quantile(series, 0.9, method="median_unbiased")
        found = tail_prob(model=model, stat=stat, above=truth, samples=DRAWS // 2)
        record[f"{stat} covered"] = found["lower"].item() <= 0.1 <= found["upper"].item()
    return record


def in_region(region):
    """Each run is fitted in each period, or in a zone one of each forcing. The other members are unseen."""
    runs = ncar(region)
    records = []
    for turn, first in enumerate(FIRST_YEARS):
        for forcing, others in (FORCINGS, FORCINGS[::-1]):
            windows = {number: years_from(runs[number], first, SAMPLES)["tas"] for number in forcing}
            for fitted in np.roll(forcing, turn)[: 1 if region in ZONES else None]:
                unseen = xr.concat([windows[number] for number in forcing if number != fitted], "time")
                model = surrogate_sample(windows[fitted], samples=DRAWS, seed=fitted)
                record = {"region": region} | in_cells(model, unseen.values)
                if region == "globe":
                    plain = surrogate_sample(windows[fitted], samples=0, marginal="gennormal")
                    record |= {("gennormal", *key): v for key, v in in_cells(plain, unseen.values).items()}
                if region not in ZONES:
                    if fitted == forcing[turn]:
                        record["cells covered"] = covered_cells(model, unseen.values)
                    for stat in ("max", "min", "mean"):
                        record |= of_region(model, unseen, stat)
                    # In anomalies every cell may give the maximum, which is hardest to predict.
                    climate = runs[others[0]]["tas"]
                    own, theirs = (
                        (x - climate.mean("time")) / climate.std("time") for x in (windows[fitted], unseen)
                    )
                    anomalies = surrogate_sample(own, samples=DRAWS, seed=fitted)
                    record |= {f"anomaly {k}": v for k, v in of_region(anomalies, theirs, "max").items()}
                records.append(record)
    return records


def cell_rows(records, data, **conditions):
    for period in RETURN_PERIODS:
        ratios = [mean_of(records, (tail, period), **conditions) for tail in SIGNS]
        experiment = f"{data}: events seen over claimed at 1 in {period:,}, upper and lower tail"
        if period <= 1000:
            yield within(COMMAND, experiment, ratios, 0.6, 1.7)
        else:
            yield Row(COMMAND, experiment, "", listed(ratios))


def temperature_rows():
    records = in_parallel(in_region, REGIONS)
    yield from cell_rows(records, "NCAR globe", region="globe")
    plain = [mean_of(records, ("gennormal", tail, 1000)) for tail in SIGNS]
    yield Row(COMMAND, "NCAR globe with `--marginal gennormal`, at 1 in 1,000", "", listed(plain))
    ratios = [mean_of(records, (tail, 1000), region=OTHER_REGIONS) for tail in SIGNS]
    worst = max(REGIONS, key=lambda region: mean_of(records, ("lower", 1000), region=region))
    remark = f"; lower tail {mean_of(records, ('lower', 1000), region=worst):.1f} in {worst}"
    yield within(
        COMMAND,
        "the five other regions, at 1 in 1,000, upper and lower tail",
        ratios,
        0.6,
        1.7,
        remark=remark,
    )

    def both(name):
        return [mean_of(records, name, region=part) for part in (TUNING_REGIONS, OTHER_REGIONS)]

    for name, what in (
        ("max", "maximum"),
        ("anomaly max", "maximum of anomalies"),
        ("min", "minimum"),
        ("mean", "mean"),
    ):
        experiment = f"regional {what}: events seen over claimed at 1 in 50"
        yield within(COMMAND, experiment, both(f"{name} events"), 1 / 1.5, 1.5)
    for name, what in (
        ("cells", "cells"),
        ("mean", "regional means"),
        ("max", "regional maxima"),
        ("anomaly max", "maxima of anomalies"),
    ):
        yield within(COMMAND, f"90% intervals cover, for {what}", both(f"{name} covered"), 0.8, 0.96, PERCENT)


def rain_rows():
    rain = prepare(DATA / "maurer", var="pr")["pr"]

    def split(fitted):
        model = surrogate_sample(rain.isel(time=np.sort(fitted)), samples=0)
        return in_cells(model, rain.drop_isel(time=fitted).values)

    rng = np.random.default_rng(2)
    yield from cell_rows([split(rng.permutation(50)[:SAMPLES]) for _ in range(20)], "`maurer` rain")
    for name, years in (("first", np.arange(SAMPLES)), ("last", np.arange(20, 50))):
        ratios = [split(years)[tail, 100] for tail in SIGNS]
        yield Row(COMMAND, f"the same at 1 in 100, when the {name} 30 years are fitted", "", listed(ratios))


def rows():
    yield from temperature_rows()
    yield from rain_rows()
