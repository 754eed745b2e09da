"""`bias-st`: how often its 90% forecast intervals hold the years that it has not seen."""

import numpy as np

from climstat import bias_st, prepare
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
    ncar_file,
    within,
    years_from,
)

COMMAND = "bias-st"
PERCENT = "{:.0%}"
COVERAGE = (0.83, 0.96)
DYNAMICS = ("random-walk", "ar1")
FIFTHS = ("noisiest", "quietest")
HELD_OUT = 10
#: Regions are thinned to this many cells, and chains are short: the forecast's mean settles at once.
MOST_CELLS = 120
QUICK = {"decay": "shared", "kernels": 9, "chains": 1, "draws": 30, "min_ess": 0}


def thinned(fields, obs):
    """Every so many rows and columns, so that few of the observed cells remain."""
    cells = int(next(iter(obs.data_vars.values())).notnull().all("time").sum())
    stride = int(np.ceil(np.sqrt(cells / MOST_CELLS)))
    return fields.isel(lat=slice(None, None, stride), lon=slice(None, None, stride))


def trials(labels, run, obs):
    """A record for each dynamics. Coverage is counted here, from the maps, apart from the command's own."""
    run, obs = (thinned(fields, obs) for fields in (run, obs))
    for dynamics in DYNAMICS:
        result = bias_st(run, obs, dynamics=dynamics, holdout=HELD_OUT, **QUICK)
        # A result may begin at another longitude than the fields did.
        result = result.assign_coords(lon=result["lon"] % 360).sortby("lon")
        result = result.sel(lon=obs["lon"].values % 360, method="nearest")
        name = result.attrs["field_name"]
        valid = result["bias"].notnull().values
        differences = (run[name].values - obs[name].values)[:, valid]
        assert np.allclose(
            differences[:-HELD_OUT].mean(axis=0), result["empirical_bias"].values[valid], atol=1e-3
        )
        errors = differences[-HELD_OUT:] - result["forecast"].values[:, valid]
        held = np.abs(errors) < 1.645 * result["forecast_sd"].values[:, valid]
        # Thinned cells are uneven at the poles and where the longitudes meet, so areas come from the bounds.
        heights = np.diff(np.sin(np.radians(result["lat_bnds"].values)))
        widths = np.diff(result["lon_bnds"].values)
        area = np.abs(heights * widths.T)[valid]
        order = np.argsort(differences[:-HELD_OUT].std(axis=0))
        record = labels | {"dynamics": dynamics}
        for fifth, cells in zip(FIFTHS, (order[-(order.size // 5) :], order[: order.size // 5])):
            record[fifth] = np.average(held[:, cells].mean(axis=0), weights=area[cells])
        record["missed"] = [not COVERAGE[0] <= record[fifth] <= COVERAGE[1] for fifth in FIFTHS]
        mean_errors = result["area_mean_held_out"] - result["area_mean_forecast"]
        record["area mean"] = (np.abs(mean_errors) < 1.645 * result["area_mean_forecast_sd"]).values
        yield record


def in_region(region):
    """One run against ERSST, and against another ensemble member. Each region takes other runs and years."""
    turn = list(REGIONS).index(region)
    runs = ncar(region)
    run, member, *_ = (runs[number] for number in np.roll(FORCINGS[turn % 2], turn // 2))
    sea = prepare(DATA / "ersst", var="tas=sst", grid=ncar_file(57), **REGIONS[region])
    sea["tas"] = sea["tas"].copy(data=sea["tas"].values + 273.15).assign_attrs(units="K")
    records = list(trials({"region": region, "design": "ersst"}, years_from(run, 1960, 40), sea))
    for design, fitted in (("member", 30), ("short", 5)):
        pair = (years_from(fields, 1890 + 5 * turn, fitted + HELD_OUT) for fields in (run, member))
        records += trials({"region": region, "design": design}, *pair)
    return records


def rain_rows():
    """Rain, whose spread differs far more between cells, against a model that gives its mean every year."""
    obs = prepare(DATA / "maurer", var="pr")
    steady = obs.assign(pr=obs["pr"].copy(data=0 * obs["pr"].values + obs["pr"].values[:40].mean(axis=0)))
    for record in trials({}, steady, obs):
        experiment = f"`{record['dynamics']}`, `maurer` rain: the noisiest and the quietest fifth"
        yield within(COMMAND, experiment, [record[fifth] for fifth in FIFTHS], *COVERAGE, PERCENT)


def rows():
    records = in_parallel(in_region, REGIONS)
    usual = ("ersst", "member")

    def both(name, **conditions):
        """On the regions that chose the constants, and on the others."""
        return [mean_of(records, name, region=part, **conditions) for part in (TUNING_REGIONS, OTHER_REGIONS)]

    for dynamics in DYNAMICS:
        for design, against in zip(usual, ("`ersst`", "another ensemble member")):
            for fifth in FIFTHS:
                experiment = f"`{dynamics}` against {against}: 90% forecasts hold, in the {fifth} fifth"
                coverage = both(fifth, dynamics=dynamics, design=design)
                yield within(COMMAND, experiment, coverage, *COVERAGE, PERCENT)
        experiment = f"`{dynamics}`: 90% forecasts of the area mean hold"
        yield within(
            COMMAND, experiment, both("area mean", dynamics=dynamics, design=usual), *COVERAGE, PERCENT
        )
    yield from rain_rows()

    misses = [mean_of(records, "missed", design=design) for design in (usual, "short")]
    experiment = "fifths of single fits that fall outside 83% to 96%: from 30 years, and from 5 (which warns)"
    yield Row(COMMAND, experiment, "", listed(misses, PERCENT))
