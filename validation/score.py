"""`gmrf-cost`: spoilt copies of a good model, and ensemble members as perfect models of each other."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from climstat import gmrf_cost, prepare
from validation.harness import (
    ACCESS_CONTROL,
    CMIP5,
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
    ncar_file,
    within,
    years_from,
)

COMMAND = "gmrf-cost"
PERCENT = "{:.0%}"
GRIDS = (0.5, 1.0, 2.0, 3.0, 4.0)
OBSERVED = {"maurer": ["tas", "pr"], "ersst": ["tas=sst"]}
#: The first year and the length of each period of the NCAR runs.
PERIODS = ((1890, 30), (1930, 30), (1970, 30), (1895, 50), (1950, 50), (1915, 20), (1980, 20))
LENGTHS = (20, 30, 50)


def spoilt_copies(model):
    """Each is wrong in one plain way."""
    flat = model.copy(deep=True)
    for field in flat.data_vars.values():
        field.values[:] = field.weighted(np.cos(np.radians(field["lat"]))).mean()
    copies = {"warm": model.assign(tas=model["tas"].copy(data=model["tas"] + 5)), "flat": flat}
    if "pr" in model:
        copies["rainless"] = model.assign(pr=model["pr"].copy(data=0 * model["pr"]))
        copies["wet"] = model.assign(pr=model["pr"].copy(data=2 * model["pr"]))
    return copies


def on_grid(task):
    """The scores of the CMIP5 models, and of spoilt copies of CCSM4, against one dataset on one grid."""
    name, degrees = task
    obs = prepare(DATA / name, var=OBSERVED[name], period=(1961, 1990), grid=degrees)
    with tempfile.TemporaryDirectory() as folder:
        obs.isel(time=[0]).to_netcdf(grid := Path(folder, "grid.nc"))
        models = {m: prepare(DATA / "cmip5" / m, var=list(obs.data_vars), grid=grid) for m in CMIP5}
    observed = obs["tas"].notnull().all("time")
    copies = spoilt_copies(models["CCSM4"].where(observed))
    # The score does not depend on alpha, which takes long to find on a fine grid.
    scores = gmrf_cost(models | copies, obs, alpha=0.01)["score"]
    real = scores.sel(run=list(models)).values
    return [{"obs": name, "grid": degrees, "real": real, "margin": scores[len(models) :].min() / real.max()}]


def spoilt_rows():
    records = in_parallel(on_grid, [(name, degrees) for name in OBSERVED for degrees in GRIDS])
    for name in OBSERVED:
        own = {record["grid"]: record for record in records if record["obs"] == name}
        margin = float(min(record["margin"] for record in own.values()))
        experiment = f"best spoilt copy's score over the worst real model's, against `{name}`, 0.5° to 4°"
        yield Row(COMMAND, experiment, "above 1", f"{margin:.2f} at least", margin > 1)
        moved = max(np.abs(own[degrees]["real"] / own[0.5]["real"] - 1).max() for degrees in GRIDS[:4])
        experiment = f"largest change in a model's score from 0.5° to 3°, against `{name}`"
        yield within(COMMAND, experiment, moved, None, 0.2, PERCENT)


def trial(runs, obs, members, perfect):
    """One call, whose baseline is the first of the ``members``. They may be ``perfect`` models."""
    result = gmrf_cost(runs, obs, baseline=str(members[0]), weights="area").assign_coords(run=list(runs))
    own = result.sel(run=list(members))
    others = result.drop_sel(run=list(members))
    record = {
        "rejected": own["p_baseline"].values[1:] <= 0.05,
        "power": others["p_baseline"].values <= 0.05,
    }
    for name in ("score", "cost"):
        record[f"{name} scatter"] = float(own[name].var(ddof=1) / (own[f"{name}_se"] ** 2).mean())
    if perfect:
        record["score ratio"] = ((own["score"] / own["score_floor"]) ** 2).values
        record["cost ratio"] = (own["cost"] / own["noise_floor"]).values
        record["stippled"] = own["significant_tas"].mean(["lat", "lon"]).values
        for name in ("score", "rmse_tas", "cost"):
            record[f"{name} order"] = (own[name].values[:, None] < others[name].values).ravel()
    return record


def in_region(region):
    """Each period of the NCAR runs, against a member and against ERSST."""
    runs = ncar(region)
    sea = prepare(DATA / "ersst", var="tas=sst", grid=ncar_file(57), **REGIONS[region])
    records = []
    for turn, (first, length) in enumerate(PERIODS):
        equal = {number: years_from(run, first, length) for number, run in runs.items()}
        designs = {length: equal}
        if length == 30:
            middle = first + 14
            designs["short"] = {n: years_from(run, middle, 2 + turn % 2) for n, run in runs.items()}
            designs["unequal"] = {n: years_from(run, middle - 3, 8) for n, run in runs.items()}
        for design, chosen in designs.items():
            for forcing in FORCINGS:
                observed, *members = np.roll(forcing, turn).tolist()
                if design == "unequal":
                    chosen = designs[design] | {members[0]: equal[members[0]]}
                setup = {"region": region, "design": design}
                rest = {number: run for number, run in chosen.items() if number != observed}
                records.append(setup | {"obs": "member"} | trial(rest, equal[observed], members, True))
                records.append(setup | {"obs": "ersst"} | trial(chosen, sea, [*members, observed], False))
    return records


def member_rows():
    records = in_parallel(in_region, REGIONS)

    def both(name, **conditions):
        """On the regions that chose the constants, and on the others."""
        conditions = {"design": LENGTHS} | conditions
        return [mean_of(records, name, region=part, **conditions) for part in (TUNING_REGIONS, OTHER_REGIONS)]

    def extremes(name, form, **conditions):
        found = {
            region: mean_of(records, name, region=region, design=LENGTHS, **conditions) for region in REGIONS
        }
        low = min(found, key=found.get)
        high = max(found, key=found.get)
        return f"; by region {form.format(found[low])} ({low}) to {form.format(found[high])} ({high})"

    experiment = "a member's squared score over that expected of a perfect model"
    yield within(
        COMMAND, experiment, both("score ratio"), 0.8, 1.25, remark=extremes("score ratio", "{:.2f}")
    )
    yield within(COMMAND, "the same for runs of 2 or 3 years", both("score ratio", design="short"), 0.8, 1.25)
    yield within(COMMAND, "a member's cost over `noise_floor`", both("cost ratio"), 0.8, 1.25)
    for design, runs in ((LENGTHS, "members"), ("short", "members of 2 or 3 years")):
        for name in ("score", "cost"):
            ratios = np.sqrt(both(f"{name} scatter", design=design))
            yield Row(COMMAND, f"scatter of the {name} among {runs}, over `{name}_se`", "", listed(ratios))
    for obs, against in (("member", "a third member"), ("ersst", "`ersst`")):
        experiment = f"pairs of members with `p_baseline` ≤ 0.05, against {against}"
        remark = extremes("rejected", PERCENT, obs=obs)
        yield within(COMMAND, experiment, both("rejected", obs=obs), None, 0.08, PERCENT, remark)
        for design, runs in (("short", "runs of 2 or 3 years"), ("unequal", "8 years against 30")):
            rejected = both("rejected", obs=obs, design=design)
            yield within(COMMAND, f"the same for {runs}", rejected, None, 0.08, PERCENT)
        power = [mean_of(records, "power", obs=obs, design=length) for length in LENGTHS]
        yield Row(
            COMMAND, "its power to tell the forcings apart in 20, 30 and 50 years", "", listed(power, PERCENT)
        )

    by_score, by_rmse, by_cost = (both(f"{name} order") for name in ("score", "rmse_tas", "cost"))
    yield Row(
        COMMAND,
        "a member ranks above a run of the other forcing",
        f"as by RMSE: {listed(by_rmse, '{:.1%}')}",
        f"{listed(by_score, '{:.1%}')}; by cost {listed(by_cost, PERCENT)}",
        bool(np.all(np.array(by_score) >= by_rmse)),
    )
    yield within(COMMAND, "a member's cells with a significant bias", both("stippled"), None, 0.05, "{:.1%}")


def control_rows():
    """Another model, in which no forcing changes: each quarter of a control run against the others."""
    ratios = []
    rejected = []
    for season in ("ANN", "MAM", "JJA", "SON"):
        for region in ("globe", "tropics", "north of 30N", "south of 30S"):
            control = prepare(ACCESS_CONTROL, var="tas", season=season, **REGIONS[region])
            quarters = [years_from(control, 101 + 20 * quarter, 20) for quarter in range(4)]
            for turn in range(4):
                obs, *runs = quarters[turn:] + quarters[:turn]
                result = gmrf_cost(runs, obs, baseline="run1")
                ratios.append((result["score"] / result["score_floor"]) ** 2)
                rejected.append(result["p_baseline"].values[1:] <= 0.05)
    experiment = "ACCESS control run in quarters: squared score over that expected of a perfect model"
    yield within(COMMAND, experiment, float(xr.concat(ratios, "trial").mean()), 0.8, 1.25)
    yield within(COMMAND, "the same: pairs with `p_baseline` ≤ 0.05", np.mean(rejected), None, 0.08, PERCENT)


def rows():
    yield from spoilt_rows()
    yield from member_rows()
    yield from control_rows()
