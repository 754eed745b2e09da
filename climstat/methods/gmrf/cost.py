"""`gmrf-cost`: how far each run is from the observations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from climstat.errors import ClimstatError
from climstat.labels import listing, year_ranges
from climstat.methods.fields import (
    Collection,
    Data,
    Domain,
    Template,
    as_fields,
    label_of,
    labelled,
    values_of,
    years_of,
)
from climstat.methods.gmrf.observed import Observed, Settings, yearly_maps
from climstat.methods.results import MAP, described, result
from climstat.notes import Notes
from climstat.tasks import SERIAL, Workers

VARIANTS = ("gmrf", "field", "independent")


@dataclass(frozen=True)
class Score:
    """One run's part of the result. If it lacks cells, only ``valid`` and ``attrs`` are set."""

    valid: np.ndarray
    attrs: dict[str, str]
    years: int = 0
    se: float = np.nan
    bias: np.ndarray | None = None
    """(field, cell)."""


@dataclass(frozen=True)
class Scorer:
    """All that is needed to score a run, computed once from the observations."""

    template: Template
    observed: Observed
    whitener: np.ndarray
    climatology: np.ndarray
    noise_per_year: float
    """The cost of one year's weather."""

    @classmethod
    def of(cls, obs: xr.Dataset, maps: np.ndarray, domain: Domain, settings: Settings) -> "Scorer":
        where, yearly = label_of(obs, "the observations"), domain.cells(maps)
        observed = Observed.of(obs, yearly, domain, settings, where)
        scorer = cls(Template.of(obs), observed, observed.whitener(where), yearly.mean(axis=0), np.nan)
        noise = sum(scorer.cost(year - scorer.climatology) for year in yearly) / (len(yearly) - 1)
        return replace(scorer, observed=replace(observed, blocks=np.empty(0)), noise_per_year=noise)

    def whiten(self, difference: np.ndarray) -> np.ndarray:
        return self.whitener @ (difference * self.observed.cell_scale)

    def cost(self, difference: np.ndarray) -> float:
        return self.observed.lattice.form(self.whiten(difference), self.observed.alpha)

    def contributions(self, bias: np.ndarray) -> np.ndarray:
        """Each field's part of each variant of the cost."""
        observed, inverse = self.observed, self.whitener.T @ self.whitener
        smooth, plain = (observed.lattice.inner(bias * observed.cell_scale, a) for a in (observed.alpha, 1))
        return np.array(
            [(inverse * smooth).sum(axis=1), (inverse * plain).sum(axis=1), np.diag(plain) / observed.sd**2]
        )

    def score(self, run: tuple[str, Data]) -> Score:
        label, domain = run[0], self.observed.domain
        fields = self.template.conform(run[1], label)
        maps = [values_of(fields[name], label) for name in self.observed.names]
        means = np.array([values.mean(axis=0) for values in maps])
        valid = np.isfinite(means).all(axis=0)
        if not valid[domain.valid].all():
            return Score(valid, fields.attrs)
        mean, count = domain.cells(means), years_of(fields).size
        bias = mean - self.climatology
        if count < 2:
            return Score(valid, fields.attrs, count, np.nan, bias)
        years = (np.array([domain.cells(values[year]) for values in maps]) for year in range(count))
        left_out = [self.cost(bias - (year - mean) / (count - 1)) for year in years]
        return Score(valid, fields.attrs, count, float(np.sqrt((count - 1) * np.var(left_out))), bias)


def gmrf_cost(
    runs: Collection,
    obs: Data,
    *,
    block_years: int = 2,
    detrend: bool = False,
    alpha: float | None = None,
    weights: str = "none",
    obs_error: Mapping[str, float] | None = None,
    baseline: str | None = None,
    params: xr.Dataset | None = None,
    fail_above: float | None = None,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """Score runs against observations by cost = tr(S⁻¹VᵀPV).

    V holds the differences between climatologies (cells by fields), S is the covariance between the
    observed fields, and P = αI + (1−α)Q is the precision across the lattice. ``params`` holds one
    variable along ``run`` for each parameter; the other arguments are the command's options.
    """
    settings = Settings(block_years, detrend, alpha, weights, dict(obs_error or {}))
    items = list(labelled(runs, "run").items())
    labels = [label for label, _ in items]
    if baseline is not None and baseline not in labels:
        raise ClimstatError(
            f"the baseline {baseline!r} is not one of the runs", f"Choose from {listing(labels)}"
        )
    parameters = {} if params is None else _parameters(params, labels)
    obs = as_fields(obs, "the observations")
    maps = yearly_maps(obs, settings, label_of(obs, "the observations"))
    notes = Notes().absorb(obs.attrs)
    observed = Domain.of(obs).where(
        np.isfinite(maps).all(axis=(0, 1)), "every observed field and year", notes
    )

    scorer = Scorer.of(obs, maps, observed, settings)
    scores = list(workers.map("Scoring runs", scorer.score, items))
    lacking = np.array([(observed.valid & ~score.valid).sum() for score in scores])
    notes.absorb(*(score.attrs for score in scores))
    if lacking.any():
        for label, count in zip(np.array(labels)[lacking > 0], lacking[lacking > 0]):
            notes.warn(f"{label}: lacks {count:,} of the observed cells, which are left out for every run")
        valid = np.all([score.valid for score in scores], axis=0)
        what = f"the observations and {listing(np.array(labels)[lacking > 0])}"
        scorer = Scorer.of(obs, maps, observed.where(valid, what, notes), settings)
        scores = list(workers.map("Scoring runs on the cells that all have", scorer.score, items))
    domain = scorer.observed.domain
    if weights == "none" and np.abs(domain.points[0]).max() > 60:
        notes.note("the domain passes 60 degrees, where cells are small; consider --weights area")

    variables = _costs(scorer, scores, len(maps)) | _errors(scorer, scores) | scorer.observed.variables()
    variables["cells_lacking"] = described("run", lacking, "observed cells that the run lacks")
    costs = variables["cost"].values
    over = [label for label, cost in zip(labels, costs) if fail_above is not None and cost > fail_above]
    names = scorer.observed.names
    coords = {"run": labels, "field": names, "field2": names, "variant": list(VARIANTS)} | domain.coords
    return result(
        "gmrf-cost",
        "GMRF cost of model runs against observations",
        variables | parameters,
        coords,
        table="run cost cost_field cost_independent cost_se noise_floor cells years",
        summary=f"Lower is better: {labels[costs.argmin()]} has the lowest cost, for {listing(names)} "
        f"against {year_ranges(years_of(obs))}. cost allows for dependence in space and between fields, "
        "cost_field only between fields, and cost_independent for neither. A perfect model would score "
        "about noise_floor. Costs within twice cost_se of each other may differ by chance.",
        notes=notes,
        season=obs.attrs.get("season"),
        weights=weights,
        baseline=baseline,
        check_failed=f"the cost of {listing(over)} is above {fail_above:g}" if over else None,
    )


def _costs(scorer: Scorer, scores: list[Score], obs_years: int) -> dict[str, xr.Variable]:
    observed, domain = scorer.observed, scorer.observed.domain
    biases = np.array([score.bias for score in scores])
    parts = np.array([scorer.contributions(bias) for bias in biases])
    totals = parts.sum(axis=2).T
    cell_costs = np.array(
        [observed.lattice.cell_shares(scorer.whiten(bias), observed.alpha) for bias in biases]
    )
    floors = [((1 / s.years if s.years else 0) + 1 / obs_years) * scorer.noise_per_year for s in scores]
    return {
        "cost": described("run", totals[0], "cost with dependence in space and between fields"),
        "cost_field": described("run", totals[1], "cost with dependence between fields only"),
        "cost_independent": described("run", totals[2], "cost without dependence"),
        "cost_se": described("run", [score.se for score in scores], "jackknife standard error of the cost"),
        "noise_floor": described("run", floors, "expected cost of a perfect model"),
        "cells": described("run", np.full(len(scores), domain.size), "cells scored"),
        "years": described("run", [score.years for score in scores], "years of the run; 0 for a climatology"),
        "contribution": described(("run", "variant", "field"), parts, "each field's part of the cost"),
        "cell_cost": described(("run", *MAP), domain.maps(cell_costs), "each cell's part of the cost"),
    }


def _errors(scorer: Scorer, scores: list[Score]) -> dict[str, xr.Variable]:
    """Bias maps, and the familiar area-weighted summaries of them."""
    domain, unit = scorer.observed.domain, scorer.template.unit
    biases, weights = np.array([score.bias for score in scores]), domain.weights
    run, obs = (x - (x @ weights)[..., None] for x in (biases + scorer.climatology, scorer.climatology))
    spread = np.sqrt((run**2 @ weights) * (obs**2 @ weights))
    correlation = (run * obs) @ weights / np.where(spread > 0, spread, np.nan)
    by_field = partial(described, ("run", "field"))
    return {
        f"bias_{name}": described(
            ("run", *MAP), domain.maps(biases[:, i]), f"{name}, run minus observed", unit(name)
        )
        for i, name in enumerate(scorer.observed.names)
    } | {
        "rmse": by_field(np.sqrt(biases**2 @ weights), "area-weighted RMS error, in the field's unit", ""),
        "mean_bias": by_field(biases @ weights, "area-weighted mean bias, in the field's unit", ""),
        "pattern_correlation": by_field(correlation, "area-weighted centred pattern correlation"),
    }


def _parameters(params: xr.Dataset, labels: list[str]) -> dict[str, xr.Variable]:
    """The runs' parameter values. Names match exactly, or failing that in any letter case."""
    listed = [str(run) for run in params["run"].values]
    row = {run.casefold(): i for i, run in enumerate(listed)} | {run: i for i, run in enumerate(listed)}
    if absent := [label for label in labels if label not in row and label.casefold() not in row]:
        raise ClimstatError(
            f"{params.attrs.get('source', 'params')}: no row for the run {listing(absent)} (it lists "
            f"{listing(listed)})",
            "Give each run a row under its label",
        )
    values = params.to_dataarray().values.T[
        [row[label if label in row else label.casefold()] for label in labels]
    ]
    return {
        "parameter_value": described(
            ("run", "parameter"), values.astype(float), "the run's parameter values", ""
        ),
        "parameter": xr.Variable("parameter", [str(name) for name in params.data_vars]),
    }
