"""`scorecard` against a baseline: any difference between ensemble members is a false alarm.

The shares of slow variability were chosen on IPSL. The other three models check them.
"""

from functools import lru_cache
from itertools import combinations, product

import numpy as np

from climstat import prepare, scorecard
from validation.harness import (
    ACCESS_CONTROL,
    FORCINGS,
    MORE_DATA,
    Row,
    in_parallel,
    listed,
    mean_of,
    ncar_file,
    within,
)

COMMAND = "scorecard"
PERCENT = "{:.0%}"
LIMIT = 0.08
LEVEL = 0.05
MOST_PAIRS = 60
LENGTHS = {
    "IPSL": (2, 3, 5, 10, 20, 30, 50),
    "NCAR": (2, 3, 5, 10, 20, 30, 50),
    "ACCESS": (2, 3, 5, 10, 20, 30, 40),
    "Iberian rain": (2, 3, 5, 10, 20),
}
BELTS = ("tropics", "nh-extratropics", "sh-extratropics")
ERA5 = MORE_DATA / "references/ERA5"
#: For the power, in K or in mm/day; and the factor on the model's own bias.
SHIFT = 0.5
LARGER_BIAS = 1.2


@lru_cache(maxsize=1)
def ensembles(model):
    """Lists of members, and an observed climatology on their grid. ACCESS has one control run."""
    if model == "Iberian rain":
        rain = prepare(MORE_DATA / "iberia/CFS_Iberia_pr.nc", season="DJF", members=True)
        members = [rain.isel(member=number) for number in range(rain.sizes["member"])]
        observed = prepare(MORE_DATA / "iberia/EOBS_Iberia_pr.nc", season="DJF", grid=members[0])
        return [members], observed.mean("time", keep_attrs=True)
    if model == "NCAR":
        groups = [[prepare(ncar_file(n), var="tas", grid=7.5) for n in numbers] for numbers in FORCINGS]
    elif model == "IPSL":
        pattern = str(MORE_DATA / "ipsl/tas_ann_IPSL-CM6A-LR_{}_r{}i1p1f1_g025.nc")
        files = (",".join(pattern.format(part, n) for part in ("historical", "ssp585")) for n in (1, 2))
        groups = [[prepare(each, var="tas") for each in files]]
    else:
        groups = [[prepare(ACCESS_CONTROL, var="tas")]]
    return groups, prepare(ERA5, var="tas", grid=groups[0][0])


def pairs(model, length, other_length=None):
    """Two members in the same years, or two parts of a control run. Long stretches overlap with others."""
    groups, _ = ensembles(model)
    longest = other_length or length
    starts = range(0, groups[0][0].sizes["time"] - longest + 1, min(longest, 10))
    if len(groups[0]) == 1:
        (control,) = groups[0]
        found = [(control, a, control, b) for a, b in combinations(starts, 2) if b - a >= longest]
    else:
        members = [pair for group in groups for pair in combinations(group, 2)]
        found = [(first, start, second, start) for (first, second), start in product(members, starts)]
    for position in np.random.default_rng(length).permutation(len(found))[:MOST_PAIRS]:
        first, a, second, b = found[position]
        a += (longest - length) // 2
        yield first.isel(time=slice(a, a + length)), second.isel(time=slice(b, b + longest))


def against(run, baseline, obs=None, **options):
    return scorecard({"run": run, "baseline": baseline}, obs, baseline="baseline", **options)


def rejects(card, name):
    return card[name].sel(run="run").values.ravel() <= LEVEL


def trials(experiment):
    model, length = experiment
    groups, obs = ensembles(model)
    (field,) = obs.data_vars
    bias = (groups[0][0][field].mean("time") - obs[field]).fillna(0)
    records = []
    for run, baseline in pairs(model, length):
        observed = against(run, baseline, obs)
        alone = against(run, baseline)
        shifted = against(run + SHIFT, baseline)
        worse = against(run + (LARGER_BIAS - 1) * bias, baseline, obs)
        error = np.hypot(*observed["rmse_index_se"].values)
        record = {
            "p_rmse_index": rejects(observed, "p_rmse_index"),
            "p_mean_change": rejects(alone, "p_mean_change"),
            "p_differs": rejects(alone, "p_differs"),
            "any cell": alone[f"change_significant_{field}"].sel(run="run").max().item(),
            "covered": np.ptp(observed["rmse_index"].values) <= 1.645 * error,
            "power of p_mean_change": rejects(shifted, "p_mean_change"),
            "power of p_differs": rejects(shifted, "p_differs"),
            "power of p_rmse_index": rejects(worse, "p_rmse_index"),
        }
        if model != "Iberian rain":
            in_belts = against(run, baseline, obs, region=BELTS)
            record |= {
                f"{name} in belts": rejects(in_belts, name) for name in ("p_rmse_change", "p_mean_change")
            }
        records.append(record | {"model": model, "length": length})
    return records


def other_designs(model):
    """Runs of unequal lengths, climatologies, and variability that is borrowed from another model."""
    groups, obs = ensembles(model)
    records = [
        {"design": "unequal", "card": against(run, baseline, obs)}
        for length in (2, 5)
        for run, baseline in pairs(model, length, 20)
    ]
    if model == "NCAR":
        control = prepare(ACCESS_CONTROL, var="tas", grid=groups[0][0])
        for length in (2, 10):
            for run, baseline in pairs(model, length):
                records.append(
                    {"design": "borrowed", "card": against(run, baseline, obs, variability=control)}
                )
        for run, baseline in pairs(model, 30):
            means = [each.mean("time", keep_attrs=True) for each in (run, baseline)]
            records.append({"design": "climatologies", "card": against(*means, obs, variability=control)})
    tests = ("p_rmse_index", "p_mean_change", "p_differs")
    return [
        {"design": each["design"]} | {name: rejects(each["card"], name) for name in tests} for each in records
    ]


def rows():
    experiments = [(model, length) for model, lengths in LENGTHS.items() for length in lengths]
    records = in_parallel(trials, experiments)
    for model, lengths in LENGTHS.items():

        def by_length(name, model=model, lengths=lengths):
            return [mean_of(records, name, model=model, length=length) for length in lengths]

        counts = [sum((each["model"], each["length"]) == (model, n) for each in records) for n in lengths]
        first = f"{model}, members of {listed(lengths, '{}')} years ({listed(counts, '{}')} pairs)"
        experiments = {
            "p_rmse_index": f"{first}, against a climatology: `p_rmse_index` below 0.05",
            "p_mean_change": f"{model}, without observations: `p_mean_change` below 0.05",
            "p_differs": f"{model}, without observations: `p_differs` below 0.05",
            "any cell": f"{model}, without observations: any cell of the change is significant",
        }
        if model != "Iberian rain":
            for name in ("p_rmse_change", "p_mean_change"):
                experiments[f"{name} in belts"] = (
                    f"{model}, tropics and each extratropics: `{name}` below 0.05"
                )
        for name, experiment in experiments.items():
            yield within(COMMAND, experiment, by_length(name), None, LIMIT, PERCENT)
        covered = listed(by_length("covered"), PERCENT)
        yield Row(COMMAND, f"{model}: two members' indices agree within 1.645 `rmse_index_se`", "", covered)
        shift = f"{SHIFT} {'mm/day' if model == 'Iberian rain' else 'K'} more"
        changes = {
            "p_rmse_index": f"a bias {LARGER_BIAS} times as large",
            "p_mean_change": shift,
            "p_differs": shift,
        }
        for name, change in changes.items():
            power = listed(by_length(f"power of {name}"), PERCENT)
            yield Row(COMMAND, f"{model}: power of `{name}` to find {change}", "", power)

    records = in_parallel(other_designs, LENGTHS)
    designs = {
        "unequal": "all four models, 2 or 5 years against 20",
        "borrowed": "NCAR, 2 or 10 years, with ACCESS as `--variability`",
        "climatologies": "NCAR, climatologies of 30 years, with ACCESS as `--variability`",
    }
    for design, experiment in designs.items():
        shares = [
            mean_of(records, name, design=design) for name in ("p_rmse_index", "p_mean_change", "p_differs")
        ]
        experiment += ": `p_rmse_index`, `p_mean_change` and `p_differs` below 0.05"
        yield within(COMMAND, experiment, shares, None, LIMIT, PERCENT)
