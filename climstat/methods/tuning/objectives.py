"""The runs' inner products under the score, the RMSE index and the cost of Nosedal-Sanchez et al. (2016)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from climstat.common.labels import listing
from climstat.engine.lattice import Lattice
from climstat.engine.serial_correlation import Years
from climstat.engine.tuning.emulator import Emulator, Runs, Terms, best_emulator
from climstat.engine.tuning.estimate import SamplingNoise
from climstat.engine.tuning.index import index_emulator
from climstat.engine.tuning.misfit import Allowed
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain
from climstat.methods.fields import label_of
from climstat.methods.scoring.covariance import CostSettings, GmrfCovariance, root_of, yearly_maps
from climstat.methods.scoring.measures import LEAST_SHARE, NoMeasure, Score, bands_within, why_no_bands
from climstat.methods.tuning.ensemble import Biases, Ensemble, FieldAndSeason
from climstat.parallel.tasks import Workers

#: Scatter below this share of the runs' mean square is the rounding of single precision.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Objective:
    emulator: Emulator
    noise: SamplingNoise


def by_score(ensemble: Ensemble, points: np.ndarray, workers: Workers) -> Objective:
    """With equal weights, the diagonal holds each run's squared overall score, as `scorecard` defines it."""
    counted = {key: own for key, own in ensemble.biases.items() if ensemble.field_weights[key[0]]}
    products = dict(zip(counted, workers.map("Comparing runs", _band_products, list(counted.items()))))
    weights = ensemble.weights[[key in counted for key in ensemble.biases]]
    usual = Years(np.arange(round(ensemble.years.mean())))
    grams = {}
    noises = []
    for key, biases in counted.items():
        if not (reference := biases.scored_reference).variability:
            continue
        try:
            score = Score(reference, np.ones(reference.domain.size, dtype=bool))
        except NoMeasure as cause:
            raise _no_score(key, cause) from None
        grams[key] = np.mean(products[key] / score.variances[0, :, None, None], axis=0)
        in_mean = (1 + biases.from_trend) * score.noise.in_mean(reference.years)
        noises.append(
            [float(np.mean(own)) for own in (score.noise.in_mean(usual), in_mean + score.from_obs_error)]
        )
    if len(grams) < len(counted):
        return _by_own_scatter(ensemble, points, products, grams, weights)
    gram = np.average(list(grams.values()), axis=0, weights=weights)
    noise = SamplingNoise(*np.average(noises, axis=0, weights=weights).tolist())
    return Objective(best_emulator(Runs(points, gram, ensemble.lengths)), noise)


def _no_score(key: FieldAndSeason, cause: NoMeasure) -> ClimstatError:
    field, season = key
    return ClimstatError(f"{field} has no score in {season}, since {cause.cause}", cause.remedy)


def _band_products(item: tuple[FieldAndSeason, Biases]) -> np.ndarray:
    """(band, run, run)."""
    key, biases = item
    reference = biases.scored_reference
    if cause := why_no_bands(reference, np.ones(reference.domain.size, dtype=bool)):
        raise _no_score(key, cause)
    return bands_within(reference.domain).products(biases.scored().astype(float))


def _by_own_scatter(
    ensemble: Ensemble,
    points: np.ndarray,
    products: dict[FieldAndSeason, np.ndarray],
    known: dict[FieldAndSeason, np.ndarray],
    weights: np.ndarray,
) -> Objective:
    """Each band's variance is the runs' scatter about the emulator, which is then chosen anew.

    The fields with a record of internal variability have their inner products ``known``.
    """
    runs = Runs(points, np.eye(len(points)), ensemble.lengths)
    emulator = Emulator(runs, Terms.linear(points.shape[1]))
    for _ in range(2):
        grams = []
        for key, own in products.items():
            if key in known:
                grams.append(known[key])
                continue
            scatter = (own * emulator.residual_weights).sum(axis=(1, 2))
            least = max(LEAST_SHARE * scatter.mean(), _ROUNDING * own.diagonal(axis1=1, axis2=2).mean())
            if least <= 0:
                raise ClimstatError(f"{key[0]} is the same in every run and the observations", "Leave it out")
            one_year = ensemble.years.mean() * np.maximum(scatter, least)
            grams.append(np.mean(own / one_year[:, None, None], axis=0))
        emulator = best_emulator(replace(runs, gram=np.average(grams, axis=0, weights=weights)))
    return Objective(emulator, _as_in_runs(emulator, ensemble))


def _as_in_runs(emulator: Emulator, ensemble: Ensemble) -> SamplingNoise:
    return SamplingNoise(
        emulator.sampling_noise, emulator.sampling_noise * ensemble.years.mean() / ensemble.observed_years
    )


def error_products(ensemble: Ensemble, points: np.ndarray) -> list[Runs]:
    """For each field and season. The diagonals hold the mean squared errors, on the cells that all runs have.

    They are scaled to equal the runs' own on average, so that a prediction can be set beside a run's RMSE.
    """
    found = []
    for biases, rmse in zip(ensemble.biases.values(), ensemble.rmse.T):
        weighted = biases.plain * np.sqrt(biases.reference.areas)
        gram = weighted @ weighted.T
        found.append(Runs(points, gram * (rmse @ rmse / (np.trace(gram) or 1)), ensemble.lengths))
    return found


def by_rmse(
    errors: list[Runs], weights: np.ndarray, score: Objective, allowed: Allowed, rng: np.random.Generator
) -> Objective:
    return _with_noise_of(score, index_emulator(errors, weights, allowed, rng))


def _with_noise_of(score: Objective, emulator: Emulator) -> Objective:
    """Sampling noise is taken to make up the same share of the residuals as under the score."""
    factor = emulator.sampling_noise / score.emulator.sampling_noise
    return Objective(
        emulator, SamplingNoise(factor * score.noise.in_run, factor * score.noise.in_observations)
    )


def by_cost(ensemble: Ensemble, score: Objective, settings: CostSettings) -> Objective:
    """tr(S⁻¹VᵀPV), the cost of Nosedal-Sanchez et al. (2016), averaged over the seasons."""
    if sections := ensemble.observations.template.sections:
        raise ClimstatError(
            f"the cost is defined for maps, and not for the latitude-pressure section {listing(sections)}",
            "Use --objective score or rmse",
        )
    grams = map(partial(_cost_products, ensemble, score.emulator, settings), ensemble.seasons)
    emulator = best_emulator(replace(score.emulator.runs, gram=np.mean(list(grams), axis=0)))
    return _with_noise_of(score, emulator)


def _cost_products(ensemble: Ensemble, emulator: Emulator, settings: CostSettings, season: str) -> np.ndarray:
    references = [ensemble.references[field, season] for field in ensemble.fields]
    valid = np.all([reference.domain.valid for reference in references], axis=0)
    if not valid.any():
        raise ClimstatError("the fields share no cell, which the cost needs", "Tune by the score")
    domain = replace(references[0].domain, valid=valid)
    biases = [
        ensemble.biases[field, season].scored()[:, reference.domain.cells(valid)]
        for field, reference in zip(ensemble.fields, references)
    ]
    observed, where = _covariance(ensemble, emulator, settings, season, domain, biases)
    whitened = (sum(weight * bias for weight, bias in zip(row, biases)) for row in observed.whitener(where))
    return np.sum([observed.inner(np.asarray(maps, dtype=float)) for maps in whitened], axis=0)


def _covariance(
    ensemble: Ensemble,
    emulator: Emulator,
    settings: CostSettings,
    season: str,
    domain: Domain,
    biases: list[np.ndarray],
) -> tuple[GmrfCovariance, str]:
    """S from one record of all the fields, or else from the runs' scatter about the emulator."""
    errors = np.hstack([ensemble.references[field, season].error_variances for field in ensemble.fields])
    observations = ensemble.observations
    if observations.variability and len({observations.recorded.get(field) for field in ensemble.fields}) == 1:
        record = observations.variability[season].whole[ensemble.fields]
        where = label_of(record, "the observations")
        yearly = domain.cells(yearly_maps(record, settings, where, "; or tune by the score"))
        return GmrfCovariance.of(record, yearly, domain, settings, where, errors), where
    weighted = (emulator.residual_weights @ bias for bias in biases)
    scatter = np.array([[np.vdot(own, other) for other in biases] for own in weighted]) / domain.size
    covariance = scatter * ensemble.years.mean() / settings.block_years
    covariance += np.diag(errors)
    lattice = Lattice(domain.valid, domain.periodic)
    alpha = root_of(lattice, "the runs")
    weights = np.ones(domain.size)
    return GmrfCovariance(
        ensemble.fields, domain, lattice, alpha, weights, np.empty(0), emulator.spare, covariance
    ), "the runs"
