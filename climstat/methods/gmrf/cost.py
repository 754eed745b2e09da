"""`gmrf-cost`: how far each run is from the observations."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from climstat.common.labels import listing, shorten
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain
from climstat.methods.fields import Collection, Data, as_fields, label_of, labelled, years_of
from climstat.methods.gmrf.assessment import Assessment, Assessor, cost_alone
from climstat.methods.gmrf.cost_result import Findings, cost_result
from climstat.methods.gmrf.drift import drifting_fields, warn_of_drift
from climstat.methods.gmrf.observed import Settings, Weights
from climstat.methods.gmrf.paper_cost import CostFunction
from climstat.methods.gmrf.parameters import parameter_variables
from climstat.methods.gmrf.reference import Reference, make_reference, weather_record
from climstat.parallel.tasks import SERIAL, Workers

#: The covariance between years is held as a matrix, which this keeps small.
MAX_CLIMATOLOGY_YEARS = 2_000
#: Beyond this latitude a cell has less than half the area of one on the equator.
_HIGH_LATITUDE = 60


def gmrf_cost(
    runs: Collection,
    obs: Data,
    *,
    variability: Data | None = None,
    climatology_years: int | None = None,
    block_years: int = 2,
    detrend: bool = False,
    alpha: float | None = None,
    weights: Weights = "none",
    obs_error: Mapping[str, float] | None = None,
    baseline: str | None = None,
    params: xr.Dataset | None = None,
    fail_above: float | None = None,
    fail_above_score: float | None = None,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """Rank runs against observations by their score, and give the cost of Nosedal-Sanchez et al. (2016).

    The score is each field's error at each spatial scale, in units of one year's weather at that
    scale. The cost is the paper's Eq. (2), vᵀ(S⁻¹ ⊗ (αI + (1−α)Q))v: v holds the differences between
    climatologies, S is the covariance between the observed fields, and Q links neighbouring cells.

    Parameters
    ----------
    runs
        Fields on the grid of the observations: one dataset, a list, or a mapping from labels.
    obs
        The observed fields, yearly or as a climatology.
    variability
        Yearly fields that supply the weather instead. Without them, a climatology gives no scores.
    climatology_years
        The years that a climatology averages. By default 30, or the observations' if they have fewer.
    block_years
        For the cost: how many consecutive years are averaged into each sample of S.
    detrend
        For the cost: whether each cell's linear trend is left out of S.
    alpha
        For the cost: the weight α, above 0 and at most 1. By default the lattice's own; see
        `climstat.alpha`.
    weights
        For the cost: ``"none"`` counts all cells alike, as the paper does, and ``"area"`` by their areas.
    obs_error
        The standard deviation of the observational error, by field and in the field's unit.
    baseline
        The label of the run that each other one is tested against.
    params
        One variable along ``run`` for each parameter, for figures of the cost over them.
    fail_above
        A higher cost sets the attribute ``check_failed``.
    fail_above_score
        A higher score sets the attribute ``check_failed``.
    workers
        Where the runs are read and scored.

    Returns
    -------
    xarray.Dataset
        By ``run``: ``score``, its ``rank``, its standard error ``score_se``, and a perfect model's
        ``score_floor``; and the paper's ``cost``, ``cost_field`` and ``cost_independent``. For each
        field: ``bias_NAME``, ``significant_NAME`` and ``rmse_NAME``. The manual lists the rest.

    References
    ----------
    Nosedal-Sanchez et al. (2016), "A new metric for climate models that includes field and spatial
    dependencies using Gaussian Markov random fields": Eq. (2) and Section 4.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> rng = np.random.default_rng(0)
    >>> coords = {"year": range(1981, 2011), "lat": range(-25, 30, 10), "lon": range(0, 360, 30)}
    >>> def temperature(mean):
    ...     return xr.DataArray(rng.normal(mean, size=(30, 6, 12)), coords, name="tas")
    >>> runs = {"warm": temperature(301), "right": temperature(300)}
    >>> result = climstat.gmrf_cost(runs, obs=temperature(300))
    >>> result["rank"].values
    array([2, 1])
    >>> result.attrs["winner"]
    'right'
    >>> result["mean_bias_tas"].sel(run="warm").round(1).item()
    1.0
    """
    settings = Settings(block_years, detrend, alpha, weights, dict(obs_error or {}))
    runs_by_label = labelled(runs, "run")
    labels = list(runs_by_label)
    check_choices(labels, baseline, climatology_years)
    parameters = {} if params is None else parameter_variables(params, labels)
    limits = {"cost": fail_above, "score": fail_above_score}

    obs = as_fields(obs, "the observations")
    notes = Notes().absorb(obs.attrs)
    if params is not None:
        notes.absorb(params.attrs)
    record = weather_record(obs, variability, settings, notes)
    if record is None and any(limit is not None for limit in limits.values()):
        raise ClimstatError(
            f"{label_of(obs, 'the observations')}: a climatology gives no cost or score to hold to a limit",
            "Give yearly data as --variability",
        )
    reference = make_reference(obs, record, settings, climatology_years, notes)
    cost_function = CostFunction.of(reference, record, settings) if record else None
    assessor = Assessor.of(reference, cost_function)
    assessments = list(workers.map("Scoring runs", assessor.assess, list(runs_by_label.items())))
    notes.absorb(*(assessment.remarks for assessment in assessments))
    warn_of_drift({"": drifting_fields(obs, [run.years for run in assessments])}, notes)

    costs = [assessment.cost for assessment in assessments if assessment.cost]
    shared = _shared_cells(reference.domain, dict(zip(labels, assessments)), notes)
    # Costs can be compared only on one lattice, so all are made anew if some run lacks cells.
    if record and shared.size < reference.domain.size:
        narrowed = reference.within(shared)
        cost_function = CostFunction.of(narrowed, record, settings)
        task = partial(cost_alone, narrowed, cost_function)
        costs = list(
            workers.map("Costing runs on the cells that all have", task, list(runs_by_label.items()))
        )

    findings = Findings(
        labels=labels,
        obs=obs,
        variability=record.fields if record and variability is not None else None,
        reference=reference,
        shared=shared,
        assessments=assessments,
        costs=costs,
        observed=cost_function.observed if cost_function else None,
    )
    if record and weights == "none":
        _note_high_latitudes(shared, notes)
    if record and not climatology_years:
        _note_assumed_length(obs, assessments, reference, notes)
    return cost_result(findings, baseline, limits, notes).assign(parameters).assign_attrs(weights=weights)


def _note_high_latitudes(domain: Domain, notes: Notes) -> None:
    if np.abs(domain.points.lat).max() > _HIGH_LATITUDE:
        notes.note(
            f"beyond {_HIGH_LATITUDE} degrees cells are small, and the cost counts them in full; see "
            "--weights area"
        )


def _note_assumed_length(obs: xr.Dataset, runs: list[Assessment], reference: Reference, notes: Notes) -> None:
    all_dated = years_of(obs).size and all(run.years.size for run in runs)
    if not all_dated:
        notes.note(
            f"a climatology is taken to be a mean of {reference.climatology_years} years, for the score's "
            "uncertainty; see --climatology-years"
        )


def check_choices(labels: list[str], baseline: str | None, climatology_years: int | None) -> None:
    if baseline is not None and baseline not in labels:
        raise ClimstatError(
            f"the baseline {baseline!r} is not one of the runs", f"Choose from {listing(labels)}"
        )
    if climatology_years is not None and not 1 <= climatology_years <= MAX_CLIMATOLOGY_YEARS:
        raise ClimstatError(
            f"--climatology-years is {climatology_years}", f"Give 1 to {MAX_CLIMATOLOGY_YEARS:,}"
        )


def _shared_cells(observed: Domain, assessments: dict[str, Assessment], notes: Notes) -> Domain:
    """The observed cells that every run has."""
    incomplete = [label for label, run in assessments.items() if not run.present.all()]
    if not incomplete:
        return observed
    in_all = np.all([run.present for run in assessments.values()], axis=0)
    if all((run.present == in_all).all() for run in assessments.values()):
        consequence = "which are left out"
    else:
        consequence = (
            "which are left out of its own score, and of every run's cost, bias and RMSE; to score all runs "
            "on the same cells, give a --mask"
        )
    for label in incomplete:
        notes.warn(
            f"{label}: lacks {assessments[label].cells_lacking:,} of the observed cells, {consequence}"
        )
    datasets = f"the observations and {listing(shorten(incomplete), 3)}"
    return observed.where(observed.subset(in_all).valid, datasets, notes)
