"""`tail-prob` in a changing climate: fit one ensemble member, and count what happens in another."""

from functools import cache
from itertools import product

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from climstat import prepare, surrogate_sample, tail_prob
from validation.harness import (
    DATA,
    FORCINGS,
    MORE_DATA,
    REGIONS,
    ncar,
    ncar_file,
    within,
    years_from,
)
from validation.surrogate import COMMAND, PERCENT, statistic

GLOBAL_TEMPERATURE = MORE_DATA / "series/global-temperature.csv"
FITS = {
    "`--detrend`": {"detrend": True},
    "`--covariate` global temperature": {"covariate": GLOBAL_TEMPERATURE},
    "`--covariate mean`": {"covariate": "mean"},
}
#: The annual mean, and the year's hottest day.
FIELDS = ("tas", "tasmax")
MEMBERS = ((1, 2), (2, 1))
LAST_YEARS = (2014, 2024, 2034)
#: Events are counted in so many years, up to the last that was fitted.
COUNTED_YEARS = 10
#: The continents and oceans. The IPSL grid is too coarse for a mask.
BOXES = {name: {key: box[key] for key in ("lat", "lon") if key in box} for name, box in REGIONS.items()}
DRAWS = 2000


@cache
def ipsl(name, member, region="globe"):
    files = (
        MORE_DATA / f"ipsl/{name}_ann_IPSL-CM6A-LR_{run}_r{member}i1p1f1_g025.nc"
        for run in ("historical", "ssp585")
    )
    return prepare(",".join(map(str, files)), **BOXES[region])[name]


def between(fields, first, last):
    return years_from(fields, first, last - first + 1)


def area_mean(maps, like):
    return np.average(np.mean(maps, axis=-1), axis=-1, weights=np.cos(np.radians(like["lat"].values)))


def seen_over_claimed(model, unseen, years, periods=(100,)):
    """Each year of each unseen member is held to the levels of its own climate."""
    shares = []
    for year in years:
        at_year = year if "at_year" in model.attrs else None
        levels = tail_prob(model=model, at_year=at_year, return_period=periods, credible=0)["return_level"]
        shares += [area_mean(between(each, year, year).values > levels.values, model) for each in unseen]
    return np.mean(shares, axis=0) * periods


def does_not_fit(model):
    return "does not fit" in model.attrs.get("warnings", "")


def present_rows():
    """For each fit and length of record, the six fits of each field: two members, and three last years."""
    for label, options in FITS.items():
        for length in (30, 75, None):
            ratios = {name: [] for name in FIELDS}
            warned = []
            for name in FIELDS:
                for (fitted, other), last in ((pair, last) for pair in MEMBERS for last in LAST_YEARS):
                    first = last - length + 1 if length else 1850
                    model = surrogate_sample(between(ipsl(name, fitted), first, last), samples=0, **options)
                    counted = range(last - COUNTED_YEARS + 1, last + 1)
                    ratios[name] += list(seen_over_claimed(model, [ipsl(name, other)], counted))
                    warned.append(does_not_fit(model))
            each = np.array(list(ratios.values()))
            remark = f"; single fits {each.min():.1f} to {each.max():.1f}"
            if "mean" not in label:
                remark += f"; {sum(warned)} of {len(warned)} warn"
            record = f"{length} years" if length else "from 1850"
            experiment = f"IPSL, {label}, {record}: events seen over claimed at 1 in 100, means and maxima"
            yield within(COMMAND, experiment, each.mean(axis=1), 0.5, 2, remark=remark)


def at_year_rows():
    for label, options in FITS.items():
        ratios = []
        for first in (1850, 1900, 1950):
            found = []
            for name in FIELDS:
                for fitted, other in MEMBERS:
                    model = surrogate_sample(between(ipsl(name, fitted), 1850, 2024), samples=0, **options)
                    found.append(seen_over_claimed(model, [ipsl(name, other)], range(first, first + 30, 2)))
            ratios.append(np.mean(found))
        experiment = f"IPSL from 1850, {label}: the same with `--at-year` in 1850-79, 1900-29 and 1950-79"
        yield within(COMMAND, experiment, ratios, 0.5, 2)


def ncar_rows():
    runs = {number: run["tas"] for number, run in ncar("globe").items()}
    for label, options in FITS.items():
        ratios = []
        for forcing in FORCINGS:
            found = []
            for fitted in forcing[:2]:
                model = surrogate_sample(runs[fitted], samples=0, **options)
                unseen = [runs[number] for number in forcing if number != fitted]
                found.append(seen_over_claimed(model, unseen, range(1991, 2000, 2)))
            ratios.append(np.mean(found))
        experiment = f"NCAR, {label}, 110 years: the same in the 1990s, under each forcing"
        yield within(COMMAND, experiment, ratios, 0.5, 2)


def regional_rows():
    """At 1 in 20, since a region has only one value a year."""
    for stat in ("mean", "max"):
        ratios = []
        for first in (1950, 1850):
            passed = []
            for region in BOXES:
                for fitted, other in MEMBERS:
                    fields = between(ipsl("tas", fitted, region), first, 2024)
                    model = surrogate_sample(fields, samples=0, covariate=GLOBAL_TEMPERATURE)
                    for year in range(2005, 2025):
                        level = tail_prob(
                            model=model, at_year=year, stat=stat, return_period=20, credible=0, samples=DRAWS
                        )["return_level"].item()
                        passed.append(
                            statistic(between(ipsl("tas", other, region), year, year), stat) > level
                        )
            ratios.append(20 * np.mean(passed))
        experiment = f"IPSL, `--covariate`, regional {stat} in 13 regions, at 1 in 20: 75 years, from 1850"
        yield within(COMMAND, experiment, ratios, 0.5, 2)


# --- The probability ratio

#: Each record's name, its first year, and the years in which the earlier climate's events are counted.
RECORDS = (("from 1850", 1850, (1870, 1930)), ("75 years", 1950, (1950, 1980)))
LATER = 1990, 2010


def holds(found, ratio):
    return found["ratio_lower"].item() <= ratio <= found["ratio_upper"].item()


def global_temperature(first, last):
    return np.loadtxt(GLOBAL_TEMPERATURE, delimiter=",", skiprows=1)[first - 1850 : last - 1849, 1]


def typical_year(first, last):
    """That whose covariate is nearest to the mean of a span. Its middle year may follow an eruption."""
    warming = global_temperature(first, last)
    return first + int(np.abs(warming - warming.mean()).argmin())


def in_both_climates(fitted, earlier, later, **asked):
    """The five-year level of the earlier climate; and the keywords that ask for the ratio of passing it."""
    then, now = typical_year(*earlier), typical_year(*later)
    asked |= {"covariate": GLOBAL_TEMPERATURE, "samples": DRAWS}
    level = tail_prob(fitted, at_year=then, return_period=5, credible=0, **asked)["return_level"].item()
    return level, asked | {"at_year": now, "against_year": then, "above": level}


def ratio_covered(fitted, unseen, earlier, later):
    """For the regional mean: whether the interval holds the ratio that is counted in two spans of years, and
    whether it holds the ratio that the first unseen member gives when it is fitted in the same way."""
    level, asked = in_both_climates(fitted, earlier, later, stat="mean")
    found = tail_prob(fitted, **asked)
    before, after = (
        np.mean([statistic(between(each, *span), "mean") > level for each in unseen])
        for span in (earlier, later)
    )
    theirs = tail_prob(unseen[0], credible=0, **asked)["probability_ratio"].item()
    return holds(found, after / before if before else np.inf), holds(found, theirs)


def synthetic_member(rng, first):
    """One cell that follows the covariate exactly, with the serial correlation and the signal of a region."""
    warming = global_temperature(first, 2024)
    noise = lfilter([np.sqrt(1 - 0.4**2)], [1, -0.4], rng.standard_normal(warming.size))
    coords = {"year": ("time", np.arange(first, 2025)), "lat": [0.0], "lon": [0.0]}
    return xr.DataArray((4 * warming + noise)[:, None, None], coords, ("time", "lat", "lon"), "tas")


def ratio_rows():
    """A counted or a fitted ratio has an error of its own, so even a perfect interval often misses it."""
    rng = np.random.default_rng(0)
    for record, first, earlier in RECORDS:
        covered = np.empty((len(FIELDS), len(BOXES), len(MEMBERS), 2))
        for (i, name), (j, region), (k, pair) in product(*map(enumerate, (FIELDS, BOXES, MEMBERS))):
            fitted, other = (between(ipsl(name, member, region), first, 2024) for member in pair)
            covered[i, j, k] = ratio_covered(fitted, [other], earlier, LATER)
        perfect = [
            ratio_covered(synthetic_member(rng, first), [synthetic_member(rng, first)], earlier, LATER)
            for _ in range(100)
        ]
        experiments = (
            f"IPSL, {record} to 2024, 13 regions: the ratio's 90% interval holds that counted, "
            "means and maxima",
            "the same for the ratio that is fitted to the other member",
        )
        for experiment, shares, best in zip(
            experiments, covered.mean(axis=(1, 2)).T, np.mean(perfect, axis=0)
        ):
            remark = f"; {best:.0%} on synthetic AR(1) data" + "; it warns" * ("counted" in experiment)
            yield within(COMMAND, experiment, shares, 0.8, 1, PERCENT, remark)
    shares = []
    for first in (1875, 1900, 1925, 1975):
        spans = (first, first + 30), (first + 40, first + 60)
        covered = []
        for region, pair in product(BOXES, MEMBERS):
            fitted, other = (between(ipsl("tas", member, region), first, first + 74) for member in pair)
            covered.append(ratio_covered(fitted, [other], *spans)[1])
        shares.append(np.mean(covered))
    experiment = "the same for means, in the 75 years from 1875, 1900, 1925 and 1975"
    yield within(COMMAND, experiment, shares, 0.8, 1, PERCENT)
    covered = []
    for box in BOXES.values():
        runs = {n: prepare(ncar_file(n), var="tas", **box)["tas"] for each in FORCINGS for n in each}
        for forcing in FORCINGS:
            for fitted in forcing[:2]:
                unseen = [runs[number] for number in forcing if number != fitted]
                covered.append(ratio_covered(runs[fitted], unseen, (1890, 1930), (1979, 1999)))
    experiment = "NCAR, 110 years: it holds the ratio counted in three other members, and that fitted to one"
    yield within(COMMAND, experiment, np.mean(covered, axis=0), 0.8, 1, PERCENT)


def cells_covered(fitted, other, earlier, later):
    """The shares of the area in which a map's intervals hold the ratio that is counted in the other member,
    and the change of level that is fitted to it. The event is that of `in_both_climates`."""
    asked = {"covariate": GLOBAL_TEMPERATURE, "return_period": 5}
    asked |= {"at_year": typical_year(*earlier), "against_year": typical_year(*later)}
    found = tail_prob(fitted, **asked).isel(return_period=0)
    theirs = tail_prob(other, credible=0, **asked).isel(return_period=0)
    before, after = (
        (between(other, *span).values > found["return_level"].values).mean(axis=0)
        for span in (earlier, later)
    )
    truths = (
        ("ratio", np.divide(before, after, out=np.full(after.shape, np.inf), where=after > 0)),
        ("level_change", theirs["level_change"].values),
    )
    return [
        area_mean((found[f"{name}_lower"].values <= truth) & (truth <= found[f"{name}_upper"].values), found)
        for name, truth in truths
    ]


def cell_ratio_rows():
    """A point's interval is that of its cell in a map."""
    shares = [
        np.mean(
            [
                cells_covered(*(between(ipsl(name, member), first, 2024) for member in pair), earlier, LATER)
                for pair in MEMBERS
            ],
            axis=0,
        )
        for _, first, earlier in RECORDS
        for name in FIELDS
    ]
    experiments = (
        "IPSL's cells: the interval holds the ratio counted; means and maxima from 1850, then from 1950",
        "the same for the change of level that is fitted to the other member",
    )
    for experiment, own, remark in zip(experiments, np.transpose(shares), ("; it warns", "")):
        yield within(COMMAND, experiment, own, 0.8, 1, PERCENT, remark)


# --- Yearly extremes, and rain

PERIODS = (100, 1000)


def gev_rows():
    for length in (30, 75, 175):
        ratios = {}
        for marginal in ("pooled", "gev"):
            found = []
            for fitted, other in MEMBERS:
                for first in range(1850, 2026 - length, 48):
                    fields = between(ipsl("tasmax", fitted), first, first + length - 1)
                    model = surrogate_sample(
                        fields, samples=0, marginal=marginal, covariate=GLOBAL_TEMPERATURE
                    )
                    years = np.linspace(first, first + length - 1, 30).round().astype(int)
                    found.append(seen_over_claimed(model, [ipsl("tasmax", other)], years, PERIODS))
            ratios[marginal] = np.mean(found, axis=0)
        experiment = f"IPSL's hottest day, {length} years, `--covariate`, at 1 in 100 and 1 in 1,000"
        yield within(COMMAND, experiment, ratios["pooled"], 0.5, 2)
        yield within(COMMAND, "the same with `--marginal gev`", ratios["gev"], 0.5, 2, remark="; it warns")


def counted(fitted, unseen, periods, **options):
    levels = tail_prob(fitted, return_period=periods, credible=0, **options)["return_level"].values
    valid = np.isfinite(levels[0])
    return [period * (unseen.values > level)[..., valid].mean() for period, level in zip(periods, levels)]


def rain_rows():
    wettest = prepare(MORE_DATA / "iberia/CFS_Iberia_pr.nc", season="DJF", reduce="max", members=True)["pr"]
    members = range(wettest.sizes["member"])
    for marginal in ("pooled", "gev"):
        found = [
            counted(wettest.isel(member=one), wettest.drop_isel(member=one), PERIODS, marginal=marginal)
            for one in members
        ]
        experiment = "CFSv2, `--reduce max`: the wettest day of 20 winters, at 1 in 100 and 1 in 1,000"
        if marginal == "gev":
            experiment = "the same with `--marginal gev`"
        remark = "; it warns" if marginal == "gev" else ""
        yield within(COMMAND, experiment, np.mean(found, axis=0), 0.5, 2, remark=remark)
    for label, options in list(FITS.items())[1:]:
        found = [
            counted(wettest.isel(member=one), wettest.drop_isel(member=one), (100,), **options)
            for one in members
        ]
        yield within(COMMAND, f"the default with {label}, at 1 in 100", np.mean(found), 0.5, 2)

    rain = prepare(DATA / "maurer", var="pr")["pr"]
    ratios = []
    for start in (0, 1):
        model = surrogate_sample(rain[start::2], samples=0, covariate=GLOBAL_TEMPERATURE)
        unseen = rain[1 - start :: 2]
        ratios += [
            counted(None, unseen[row], (100,), model=model, at_year=year)
            for row, year in enumerate(unseen["year"].values)
        ]
    yield within(
        COMMAND, "`maurer` rain, `--covariate`, alternate years, at 1 in 100", np.mean(ratios), 0.5, 2
    )


def rows():
    if not (MORE_DATA / "ipsl").is_dir():
        return
    of_levels = present_rows, at_year_rows, ncar_rows, regional_rows
    for part in (*of_levels, ratio_rows, cell_ratio_rows, gev_rows, rain_rows):
        yield from part()
