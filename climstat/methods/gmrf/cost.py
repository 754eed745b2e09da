"""`gmrf-cost`: how far each run is from the observations."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from climstat.errors import ClimstatError
from climstat.labels import listing, shorten
from climstat.methods.fields import Collection, Data, Domain, as_fields, label_of, labelled, years_of
from climstat.methods.gmrf.assessment import Assessment, Assessor, cost_alone
from climstat.methods.gmrf.cost_result import Findings, cost_result
from climstat.methods.gmrf.observed import Settings
from climstat.methods.gmrf.paper_cost import CostFunction
from climstat.methods.gmrf.parameters import parameter_variables
from climstat.methods.gmrf.reference import make_reference, weather_record
from climstat.notes import Notes
from climstat.parallel.tasks import SERIAL, Workers

#: The covariance between years is held as a matrix, which this keeps small.
MAX_CLIMATOLOGY_YEARS = 2_000


def gmrf_cost(
    runs: Collection,
    obs: Data,
    *,
    variability: Data | None = None,
    climatology_years: int | None = None,
    block_years: int = 2,
    detrend: bool = False,
    alpha: float | None = None,
    weights: str = "none",
    obs_error: Mapping[str, float] | None = None,
    baseline: str | None = None,
    params: xr.Dataset | None = None,
    fail_above: float | None = None,
    fail_above_score: float | None = None,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """Rank runs against observations by their score, and give the cost of Nosedal-Sanchez et al. (2016).

    The score is each field's error at each spatial scale, in units of one year's weather at that
    scale. The cost is tr(S⁻¹VᵀPV): V holds the differences between climatologies, S is the covariance
    between the observed fields, and P = αI + (1−α)Q is the precision across the lattice.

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
    block_years, detrend, alpha, weights
        For the cost alone: the seasons in each sample of S, whether S leaves out each cell's trend,
        another α than the lattice's own, and ``"none"`` or ``"area"``.
    obs_error
        The standard deviation of the observational error, by field.
    baseline
        The label of the run that each other one is tested against.
    params
        One variable along ``run`` for each parameter, for figures of the cost over them.
    fail_above, fail_above_score
        A higher cost, or score, sets the attribute ``check_failed``.
    workers
        Where the runs are read and scored.

    Returns
    -------
    xarray.Dataset
        ``score``, ``rank``, ``cost`` and the other results that the manual lists.
    """
    settings = Settings(block_years, detrend, alpha, weights, dict(obs_error or {}))
    items = list(labelled(runs, "run").items())
    labels = [label for label, _ in items]
    check_choices(labels, baseline, climatology_years)
    parameters = {} if params is None else parameter_variables(params, labels)
    limits = {"cost": fail_above, "score": fail_above_score}

    obs = as_fields(obs, "the observations")
    notes = Notes().absorb(obs.attrs, {} if params is None else params.attrs)
    record = weather_record(obs, variability, settings, notes)
    if record is None and limits != {"cost": None, "score": None}:
        raise ClimstatError(
            f"{label_of(obs, 'the observations')}: a climatology gives no cost or score to hold to a limit",
            "Give yearly data as --variability",
        )
    reference = make_reference(obs, record, settings, climatology_years, notes)
    cost_function = CostFunction.of(reference, record, settings) if record else None
    assessments = list(workers.map("Scoring runs", Assessor.of(reference, cost_function).assess, items))
    notes.absorb(*(assessment.remarks for assessment in assessments))

    costs = [assessment.cost for assessment in assessments if assessment.cost]
    shared = _shared_cells(reference.domain, dict(zip(labels, assessments)), notes)
    if record and shared.size < reference.domain.size:
        narrowed = reference.within(shared)
        cost_function = CostFunction.of(narrowed, record, settings)
        task = partial(cost_alone, narrowed, cost_function)
        costs = list(workers.map("Costing runs on the cells that all have", task, items))

    findings = Findings(
        labels=labels,
        obs=obs,
        variability=None if record is None or variability is None else record.fields,
        reference=reference,
        shared=shared,
        assessments=assessments,
        costs=costs,
        observed=cost_function.observed if cost_function else None,
    )
    if record and weights == "none" and np.abs(shared.points[0]).max() > 60:
        notes.note("beyond 60 degrees cells are small, and the cost counts them in full; see --weights area")
    if (
        record
        and not climatology_years
        and not (years_of(obs).size and all(a.years.size for a in assessments))
    ):
        notes.note(
            f"a climatology is taken to be a mean of {reference.climatology_years} years, for the score's "
            "uncertainty; see --climatology-years"
        )
    return cost_result(findings, baseline, limits, notes).assign(parameters).assign_attrs(weights=weights)


def check_choices(labels: list[str], baseline: str | None, climatology_years: int | None) -> None:
    if baseline is not None and baseline not in labels:
        raise ClimstatError(
            f"the baseline {baseline!r} is not one of the runs", f"Choose from {listing(labels)}"
        )
    if climatology_years is not None and not 1 <= climatology_years <= MAX_CLIMATOLOGY_YEARS:
        raise ClimstatError(
            f"climatology_years is {climatology_years}", f"Give 1 to {MAX_CLIMATOLOGY_YEARS:,}"
        )


def _shared_cells(observed: Domain, assessments: dict[str, Assessment], notes: Notes) -> Domain:
    """The observed cells that every run has."""
    lacking = {
        label: int((~each.present).sum()) for label, each in assessments.items() if not each.present.all()
    }
    if not lacking:
        return observed
    present = np.all([each.present for each in assessments.values()], axis=0)
    alike = all((each.present == present).all() for each in assessments.values())
    consequence = (
        "which are left out"
        if alike
        else "which are left out of its own score, and of every run's cost, bias and RMSE; to score all runs "
        "on the same cells, give a --mask"
    )
    for label, count in lacking.items():
        notes.warn(f"{label}: lacks {count:,} of the observed cells, {consequence}")
    return observed.where(
        observed.subset(present).valid, f"the observations and {listing(shorten(list(lacking)), 3)}", notes
    )
