"""`scorecard` and `tune`, which read their datasets in all the seasons that they need."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Unpack

import xarray as xr

from climstat.api.datasets import Inputs, listed
from climstat.common.labels import listing
from climstat.common.parsing import as_typed, parse_argument
from climstat.common.peers import Peers
from climstat.common.regions import Region, Regions, requests_from
from climstat.errors import ClimstatError
from climstat.inputs.describe import catalog
from climstat.inputs.load import ObservedSeasons, read_observed, readers_of
from climstat.inputs.prepare import DataOptions, Typed, by_name, one_or_more
from climstat.inputs.regions.files import read_regions
from climstat.inputs.request.constraint import ConstraintRequest, parse_bounds
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.demands import NO_DEMANDS, Demands
from climstat.inputs.request.region_files import files_of, parse_region_in
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from climstat.inputs.tables.csv_files import read_parameters
from climstat.inputs.tables.peers import peer_files, read_peers
from climstat.inputs.variables.peers import match_peers
from climstat.methods.fields import labelled
from climstat.methods.scorecard import card
from climstat.methods.scorecard.peers import with_peers
from climstat.methods.scoring.datasets import Datasets, Seasonal, counted_seasons
from climstat.methods.scoring.ranking import check_baseline
from climstat.methods.scoring.reference import ScoringOptions
from climstat.methods.tuning import tune as tuning
from climstat.methods.tuning.constraints import Constraint
from climstat.outputs.cmec import check_bundle_target, save_cmec
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

Dataset = str | os.PathLike[str] | Seasonal
Runs = Dataset | Iterable[Dataset] | Mapping[str, Dataset | Sequence[str | os.PathLike[str]]]


def scorecard(
    runs: Runs,
    obs: Runs | None = None,
    *,
    season: str | Sequence[str] = (),
    region: Regions | os.PathLike[str] = (),
    each: str | None = None,
    baseline: str | None = None,
    metric: Literal["rmse", "score"] = "rmse",
    weight: Mapping[str, float] | Typed = None,
    peers: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] = (),
    variability: Dataset | None = None,
    climatology_years: int | None = None,
    obs_error: Mapping[str, float] | Typed = None,
    whole_record: bool = False,
    fail_above_score: float | None = None,
    cmec: str | os.PathLike[str] | None = None,
    workers: Workers = SERIAL,
    **data_options: Unpack[DataOptions],
) -> xr.Dataset:
    """Compare runs with observations and with a baseline, in every field, season and region.

    A dataset is a path or a monthly xarray object, which is read as the command would read it. Or else all
    are prepared already: each is one season's fields, a list of such, a mapping from the seasons' names, or
    a function that gives any of these.

    Parameters
    ----------
    runs
        One dataset, a list, or a mapping from labels.
    obs
        The observations, yearly or as a climatology. Several paths or monthly objects are several products:
        the first that has a field is its reference, and the others are its alternatives. Without any, the
        runs are compared with the baseline alone.
    season
        By default, those of ANN, DJF, MAM, JJA and SON that the data can supply.
    region
        Built-in names such as ``"tropics"``, or boxes such as ``"nino34=-5:5,190:240"``, or a mapping
        from names to boxes. ``"FILE[:NAME]"`` is one region, or all, of a GeoJSON file, a shapefile or a
        NetCDF mask. By default, the whole domain.
    each
        A further dimension, each of whose labels is a run of its own, named by that label.
    baseline
        The label of the run that each other one is tested against.
    metric
        Whether the summary and the portrait plot lead with the RMSE index or with the score. Both are stored.
    weight
        Some fields' weights in the RMSE index, as ``{"pr": 2}`` or ``"pr=2"``. Any other has a weight of 1.
    peers
        Other models' statistics, among which each run's RMSE is placed: JSON files of the PCMDI Metrics
        Package, CMEC bundles of `save_cmec`, or folders of either.
    variability
        Yearly data, such as a control run, from which the internal variability is taken. By default the
        observations supply it. For a field whose observations are a climatology, the runs' own years do,
        which gives tests but no score.
    climatology_years
        The years that a climatology averages. By default 30, or the observations' if they have fewer.
    obs_error
        The standard deviation of the observational error, as ``{"tas": 0.2}`` or ``"tas=0.2"``.
    whole_record
        Score every run against the mean of all observed years. By default, if the observations have a
        trend, a run that covers only some of their years is scored against the trend's value for those.
    fail_above_score
        A higher overall score sets the attribute ``check_failed``.
    cmec
        Where to write a CMEC metrics bundle.
    workers
        Where the runs are read and scored.
    data_options
        ``var``, ``period``, ``obs_period``, ``grid`` and the others that `prepare` takes.

    Returns
    -------
    xarray.Dataset
        ``rmse``, ``rmse_index``, ``score``, ``p_differs`` and the other results that the manual lists.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> coords = {"year": range(2000, 2020), "lat": range(-50, 51, 10), "lon": range(0, 360, 30)}
    >>> def climate(seed):
    ...     return xr.DataArray(np.random.default_rng(seed).normal(size=(20, 11, 12)), coords, name="tas")
    >>> runs = {"warm": climate(1) + 2, "right": climate(2)}
    >>> card = climstat.scorecard(runs, climate(0), region=["tropics", "extratropics"])
    >>> card["rmse_rank"].values.tolist()
    [2, 1]
    >>> print(climstat.scorecard(runs, baseline="right").attrs["answer"])
    The climate of warm differs from that of right (p < 0.001), in tas.

    References
    ----------
    The score extends the cost of Nosedal-Sanchez et al. (2016); see `gmrf_cost`.
    """
    requests = requests_from("region", region, parse_region_in)
    regions = read_regions(requests)
    label = None if baseline is None else str(baseline)  # the labels of `each` are often numbers
    options = card.ScorecardOptions(label, metric, by_name("weight", weight), fail_above_score)
    scoring = ScoringOptions(by_name("obs_error", obs_error), climatology_years, whole_record)
    obs = listed(obs)
    options.check(bool(one_or_more(obs)), scoring, bool(peers))
    others = read_peers(peers) if peers else []
    demands = Demands(by_field=True)
    data, files, inputs, *_ = _read(
        runs, each, obs, variability, season, regions, workers, data_options, label, demands=demands
    )
    if cmec:
        outlines = [
            file for own in requests if not isinstance(own, Region) for file in files_of(Path(own.path))
        ]
        check_bundle_target(Path(cmec), files + outlines + peer_files(peers))
    result = card.scorecard(data, regions=regions, options=options, scoring=scoring, workers=workers)
    result = inputs.with_warnings(among_peers(result, others))
    if cmec:
        save_cmec(result, cmec)
    return result


def among_peers(result: xr.Dataset, peers: Sequence[Peers]) -> xr.Dataset:
    return with_peers(result, match_peers(peers, result)) if peers else result


def tune(
    runs: Runs,
    obs: Runs,
    *,
    params: str | os.PathLike[str] | xr.Dataset,
    season: str | Sequence[str] = (),
    each: str | None = None,
    bounds: Mapping[str, tuple[float, float]] | Typed = None,
    log: str | Sequence[str] = (),
    objective: Literal["score", "rmse", "cost"] = "score",
    weight: Mapping[str, float] | Typed = None,
    constrain: Mapping[str, tuple[float | None, float | None] | str] | str | Sequence[str] = (),
    suggest: int = 0,
    variability: Dataset | None = None,
    climatology_years: int | None = None,
    obs_error: Mapping[str, float] | Typed = None,
    whole_record: bool = False,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
    **data_options: Unpack[DataOptions],
) -> xr.Dataset:
    """Find the parameters that bring a model closest to the observations, and settings to run next.

    Datasets are given as to `scorecard`.

    Parameters
    ----------
    runs
        A list of paths, whose names label the runs, or a mapping from labels to datasets.
    obs
        The observations, yearly or as a climatology. Several paths are several products, and the best
        setting is found against each.
    params
        A CSV file with a column ``run``, or a Dataset with one variable along ``run`` for each parameter.
    season
        By default, those of ANN, DJF, MAM, JJA and SON that the data can supply.
    each
        A further dimension, each of whose labels is a run of its own, named by that label.
    bounds
        The lowest and highest value of some parameters, as ``{"cloud": (0.8, 1)}`` or ``"cloud=0.8:1"``.
        By default, their range in ``params``.
    log
        The parameters that are on a logarithmic scale.
    objective
        What to minimise: the score, the RMSE index, or the cost of Nosedal-Sanchez et al. (2016).
    weight
        Some fields' weights in the score and the RMSE index, as ``{"pr": 2}`` or ``"pr=2"``. Any other
        has a weight of 1.
    constrain
        The range of some fields' annual area means, as ``{"toa_net": (-0.5, 0.5)}`` or
        ``"toa_net=-0.5:0.5"``. An end that is None is open. The fields need no observations.
    suggest
        How many settings to suggest, the best first.
    variability
        Yearly data from which the internal variability is taken. By default the observations supply it, or
        if they are too short, the runs' own scatter.
    climatology_years, obs_error, whole_record
        As for `scorecard`.
    seed
        Of the plausible settings, from which the intervals and the suggestions come.
    workers
        Where the runs are read and compared.
    data_options
        ``var``, ``period``, ``obs_period``, ``grid`` and the others that `prepare` takes.

    Returns
    -------
    xarray.Dataset
        ``best``, ``lower``, ``upper``, ``constrained`` and the other results that the manual lists.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> coords = {"year": range(2000, 2010), "lat": range(-50, 51, 10), "lon": range(0, 360, 30)}
    >>> rng = np.random.default_rng(0)
    >>> def model(albedo):
    ...     return xr.DataArray(rng.normal(size=(10, 11, 12)) - 20 * albedo, coords, name="tas")
    >>> runs = {f"run{n}": model(0.1 * n) for n in range(6)}
    >>> params = xr.Dataset({"albedo": ("run", 0.1 * np.arange(6))}, {"run": list(runs)})
    >>> round(climstat.tune(runs, model(0.27), params=params)["best"].item(), 2)
    0.27

    References
    ----------
    Nosedal-Sanchez et al. (2016) propose their cost for calibrating parameters; see `gmrf_cost`.
    """
    if isinstance(params, str | os.PathLike):
        params = read_parameters(Path(params))
    if not isinstance(params, xr.Dataset) or set(params.dims) != {"run"} or not params.data_vars:
        raise ClimstatError("params is no table", "Give a CSV file, or a Dataset with variables along run")
    logarithmic = [str(name) for name in one_or_more(log)]
    limits = by_name("bounds", bounds, parse_bounds)
    options = tuning.TuningOptions(limits, logarithmic, objective, by_name("weight", weight), suggest, seed)
    scoring = ScoringOptions(by_name("obs_error", obs_error), climatology_years, whole_record)
    requests = _constraint_requests(constrain)
    demands = Demands(read_apart=tuple(request.variable for request in requests))
    read = _read(
        runs, each, obs, variability, season, [], workers, data_options, only_counted=True, demands=demands
    )
    constraints, constrained_runs = constraints_on(requests, read.sources, read.observed, workers)
    result = tuning.tune(
        read.data,
        params=params,
        options=options,
        scoring=scoring,
        constraints=constraints,
        constrained_runs=constrained_runs,
        workers=workers,
    )
    return read.inputs.with_warnings(result)


def _constraint_requests(given: Any) -> list[ConstraintRequest]:
    def typed(limits: Any) -> str:
        if isinstance(limits, tuple | list):
            limits = ["" if end is None else end for end in limits]
        return as_typed(limits)

    if isinstance(given, Mapping):
        given = [f"{name}={typed(limits)}" for name, limits in given.items()]
    return [parse_argument("constrain", ConstraintRequest.parse, text) for text in one_or_more(given)]


def constraints_on(
    requests: Sequence[ConstraintRequest],
    runs: Sequence[Source],
    observed: ObservedSeasons | None,
    workers: Workers,
) -> tuple[list[Constraint], Mapping[str, Seasonal] | None]:
    """The constraints, and their fields in each run, unless the runs are prepared already.

    Those are read apart from the observations: on the runs' grid, and in all their seasons and years.
    """
    selection = observed and next(iter(observed.frames.frames.values())).selection
    requests = [request.among(selection.var if selection else ()) for request in requests]
    names = [request.variable.name for request in requests]
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ClimstatError(f"--constrain names {listing(repeated)} twice", "Give one range for each field")
    constraints = [
        Constraint(name, own.low, own.high, tuple((sign, term.name) for sign, term in own.variable.summands))
        for name, own in zip(names, requests)
    ]
    if not (requests and selection):
        return constraints, None
    variables = tuple(request.variable for request in requests)
    check_constrained(first := min(runs, key=lambda run: run.label), variables)
    for run in {(run.files, id(run.in_memory)): run for run in runs}.values():
        check_constrained(run, variables, "Leave out that run, or add the field to it")
    selection = replace(selection, var=variables, season=None, units=None, reduce=Selection().reduce)
    frames = read_observed([first], selection, (), (), runs, workers, observed=False).frames
    return constraints, readers_of(runs, frames.read, workers)


def check_constrained(run: Source, variables: Sequence[Variable], remedy: str = "") -> None:
    for variable, match in zip(variables, catalog.find(run, variables)):
        if match is None:
            raise ClimstatError(
                f"{catalog.not_found([run], variable).cause}, and --constrain names it",
                remedy
                or "Constrain a field that the runs have, or a sum of such, as in --constrain "
                "rsut+rlut=LOW:HIGH. To choose the range, see the observed means with `climstat timeseries`",
            )


class _Read(NamedTuple):
    data: Datasets
    files: list[Path]
    """Those that the datasets come from."""
    inputs: Inputs
    sources: Sequence[Source] = ()
    """The runs, unless they were prepared already."""
    observed: ObservedSeasons | None = None


def _read(
    runs: Any,
    each: str | None,
    obs: Any,
    variability: Any,
    season: str | Sequence[str],
    regions: Sequence[Region],
    workers: Workers,
    data_options: DataOptions,
    baseline: str | None = None,
    only_counted: bool = False,
    demands: Demands = NO_DEMANDS,
) -> _Read:
    seasons = [parse_argument("season", Season.parse, text, ",") for text in one_or_more(season)]
    runs, obs = listed(runs), listed(obs)
    inputs = Inputs(
        {"run": runs, "obs": obs, "the variability": variability}, data_options, workers, each=each
    )
    selection = inputs.job.selection
    inputs.narrow_to(seasons)
    if not (inputs.need_reading or data_options):
        names = [season.name for season in seasons]
        data = Datasets(labelled(runs, "run"), obs if one_or_more(obs) else None, variability, names)
        return _Read(data, [], inputs)
    sources = inputs.runs(runs, "run")
    products = inputs.products(obs, required=False)
    record = None if variability is None else inputs.one(variability, "the variability")
    observed = read_observed(
        products or [baseline_among(sources, baseline)],
        selection,
        seasons,
        regions,
        sources,
        workers,
        demands,
        observed=bool(products),
    )
    files = [file for source in (*sources, *products, record) if source for file in source.files]
    data = on_frames(sources, observed, seasons, record, workers, baseline, only_counted)
    return _Read(data, files, inputs, sources, observed)


def baseline_among(runs: Sequence[Source], baseline: str | None) -> Source:
    """Without observations, it fixes the grid and the units."""
    if baseline is None:
        raise ClimstatError("there are no observations", "Give them as obs")
    check_baseline(baseline, [run.label for run in runs])
    return next(run for run in runs if run.label == baseline)


def on_frames(
    runs: Sequence[Source],
    observed: ObservedSeasons,
    seasons: Sequence[Season],
    variability: Source | None,
    workers: Workers,
    baseline: str | None = None,
    only_counted: bool = False,
) -> Datasets:
    """Each run is read when it is needed. The baseline is needed first, so all the workers read it.

    With ``only_counted``, the runs' year is not read beside its four seasons.
    """
    check_baseline(baseline, [run.label for run in runs])
    frames = observed.frames
    record = None
    if variability is not None:
        record = observed.read_variability(variability, workers)
        frames = frames.only(record)
    if only_counted:
        counted = counted_seasons([season.name for season in frames.frames])
        frames = frames.only([own for own in observed.datasets if own.attrs["season"] in counted])
    readers = readers_of([run for run in runs if run.label != baseline], frames.read, workers)
    is_observed = next(iter(frames.frames.values())).reading.observed
    for run in (run for run in runs if run.label == baseline):
        readers[run.label] = frames.read(run, workers) if is_observed else observed.datasets
    return Datasets(
        runs={run.label: readers[run.label] for run in runs},
        obs=observed.datasets if is_observed else None,
        variability=record,
        seasons=[season.name for season in seasons],
        alternatives=observed.alternatives,
        product_of=observed.product_of,
    )
