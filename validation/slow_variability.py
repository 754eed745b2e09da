"""Variability over decades: what the tests between runs make of it, with a long record and without."""

import numpy as np

from climstat import prepare, scorecard
from validation.changes import LEVEL, SHIFT, against, ensembles
from validation.harness import ACCESS_CONTROL, Row, in_parallel, listed, mean_of, within, years_from

COMMAND = "scorecard"
PERCENT = "{:.0%}"
YEARS = 30
REGIONS = ("nh-extratropics", "sh-extratropics", "extratropics")
TESTS = ("p_baseline", "p_rmse_index", "p_mean_change", "p_differs")
WARNING = "variability over decades"


def designs(model):
    """Two members' 30 years, and a long record of the model's variability that shares no year of theirs."""
    groups, _ = ensembles(model)
    for members in groups:
        length = members[0].sizes["time"]
        for start in range(0, length - YEARS + 1, 10):
            stretch = slice(start, start + YEARS)
            # The difference of two members is free of their forcing.
            record = members[-1].copy(data={"tas": (members[-1]["tas"] - members[-2]["tas"]).values / 2**0.5})
            if len(members) == 2:
                record = record.drop_isel(time=np.arange(length)[stretch])
            yield members[0].isel(time=stretch), members[1].isel(time=stretch), record


def trials(experiment):
    model, region = experiment
    _, obs = ensembles(model)
    records = []
    for run, baseline, record in designs(model):
        for design, variability in (("long", record), ("short", record.isel(time=slice(YEARS)))):
            same, colder = (
                against(run - shift, baseline, obs, region=region, variability=variability)
                for shift in (0, SHIFT)
            )
            found = {name: same[name].sel(run="run").item() <= LEVEL for name in TESTS}
            found["power"] = colder["p_baseline"].sel(run="run").item() <= LEVEL
            if found["p_baseline"]:
                found["warned"] = WARNING in same.attrs.get("warnings", "")
            records.append(found | {"model": model, "region": region, "design": design})
    return records


def quarters(season):
    """Each quarter of the control run stands for the observations, as in the rows of `gmrf-cost`."""
    control = prepare(ACCESS_CONTROL, var="tas", season=season)
    parts = [years_from(control, 101 + 20 * quarter, 20) for quarter in range(4)]
    records = []
    for region in ("global", "tropics", *REGIONS[:2]):
        for turn in range(4):
            obs, *runs = parts[turn:] + parts[:turn]
            card = scorecard(runs, obs, region=region, baseline="run1").isel(run=slice(1, None))
            records.append({name: card[name].values <= LEVEL for name in TESTS})
    return records


def rows():
    records = in_parallel(trials, [(model, region) for model in ("IPSL", "NCAR") for region in REGIONS])
    for model in ("IPSL", "NCAR"):

        def share(name, design, model=model, **conditions):
            return mean_of(records, name, model=model, design=design, **conditions)

        by_region = listed([share("p_baseline", "long", region=region) for region in REGIONS], PERCENT)
        remark = (
            f" ({by_region} by region); with 30 years of it {PERCENT.format(share('p_baseline', 'short'))}"
        )
        experiment = (
            f"{model}, 30 years outside the tropics, with a long `--variability`: `p_baseline` below 0.05"
        )
        yield within(COMMAND, experiment, share("p_baseline", "long"), None, 0.1, PERCENT, remark)
        others = [share(name, "long") for name in TESTS[1:]]
        yield within(
            COMMAND, "the same: `p_rmse_index`, `p_mean_change`, `p_differs`", others, None, 0.1, PERCENT
        )
        power = listed([share("power", design) for design in ("long", "short")], PERCENT)
        yield Row(
            COMMAND,
            f"the same: power of `p_baseline` to find {SHIFT} K, with the long record and with 30 years",
            "",
            power,
        )
    warned = mean_of(records, "warned", design="short")
    yield Row(
        COMMAND,
        "false alarms with only 30 years of `--variability` that draw a warning",
        "",
        PERCENT.format(warned),
    )

    records = in_parallel(quarters, ("ANN", "MAM", "JJA", "SON"))
    for name in TESTS:
        experiment = f"ACCESS control run in quarters: `{name}` below 0.05"
        yield within(COMMAND, experiment, mean_of(records, name), None, 0.08, PERCENT)
