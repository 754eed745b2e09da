"""The result of `bias-hier`: its variables, its summary and its caveats."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.common import units
from climstat.common.labels import place
from climstat.common.notes import Notes
from climstat.engine.bias_hier.decomposition import Decomposition, noise_component, spatial_component
from climstat.engine.bias_hier.summaries import FEWEST_TO_JUDGE, left_out_error_ratio
from climstat.engine.covariance import Variogram
from climstat.engine.kernels import Kernels
from climstat.engine.mcmc.chains import DIVERGENT, Schedule
from climstat.methods.bias import common
from climstat.methods.bias.families import NamedFamilies
from climstat.methods.bias.hier_inputs import Biases
from climstat.methods.results import MAP, described, result

#: Among real models chance alone moves the ratio of errors by a few percent.
_USEFUL_ERROR_RATIO = 0.95
#: A stray divergence comes from a step that is long for the far tails, and leaves the draws true. In
#: funnels whose neck the chains missed, most runs had more than this share.
_HARMFUL_DIVERGENT_SHARE = 0.002
#: Two models dominate if each weighs this many times as much as any other.
_DOMINANCE = 4
#: A common bias that correlates less with the ensemble mean has been shaped by the kernels.
_LEAST_AGREEMENT = 0.9
_COLUMNS = "model tau tau_sd sigma sigma_sd weight offset offset_sd"
_BRIEF_BY_FAMILY = "model family tau sigma weight offset offset_sd"


@dataclass(frozen=True)
class Fit:
    """A decomposition, and all that it was made from."""

    biases: Biases
    named: NamedFamilies
    fitted_as: np.ndarray
    """For each model, the position among the fitted scales of its family, or else of itself."""
    common_kernels: Kernels
    own_kernels: Kernels
    paper: bool
    priors: dict[str, float]
    schedule: Schedule
    parts: Decomposition
    scale: float
    """The factor that takes ``parts`` back to the field's unit."""
    weighting_error_ratio: float | None

    @property
    def common_bias(self) -> np.ndarray:
        return self.scale * self.parts.common.mean

    @property
    def ensemble_mean(self) -> np.ndarray:
        """The empirical estimate of the common bias: figure 4c of Arisido et al. (2017)."""
        return self.biases.values.mean(axis=0)

    @property
    def agreement(self) -> float:
        """The correlation of the common bias with the ensemble mean, in which a family counts once."""
        mean_of_families = self.named.families.shares.mean(axis=0) @ self.biases.values
        return np.corrcoef(self.common_bias, mean_of_families)[0, 1]

    @property
    def is_by_family(self) -> bool:
        return np.unique(self.fitted_as).size < self.fitted_as.size

    @property
    def divergent(self) -> np.ndarray:
        """Whether each (chain, draw) diverged."""
        return self.parts.posterior.draws[DIVERGENT]


def as_result(fit: Fit, notes: Notes) -> xr.Dataset:
    biases = fit.biases
    posterior = fit.parts.posterior
    spatial = spatial_component(fit.common_bias, fit.scale * fit.parts.own.mean)
    residuals = noise_component(biases.values, spatial)
    variables = {
        **_scale_variables(fit),
        **fit.named.variables(biases.unit),
        **_map_variables(fit, residuals),
        **_variogram_variables(fit, residuals),
        **common.kernel_variables(fit.common_kernels, "kernel"),
        **common.kernel_variables(fit.own_kernels, "model_kernel"),
    }
    _warn_of_faults(fit, notes)
    answer = _answer(fit)
    sampling = f"{common.convergence_sentence(posterior)} {_divergence_sentence(fit.divergent)}"
    return result(
        "bias-hier",
        f"Common and individual bias in {biases.field_name}",
        variables,
        {"model": biases.labels} | biases.domain.coords | common.chain_coords(posterior),
        table=f"{_COLUMNS} family",
        table_brief=_BRIEF_BY_FAMILY if fit.is_by_family else _COLUMNS,
        summary=f"{answer}\n{biases.compared}\n{_explanation(fit)}\n{sampling}",
        answer=answer if posterior.converged else f"{answer}\n{sampling}",
        table_headings={
            "tau": "large-scale",
            "sigma": "cell-scale",
            "tau_sd": "s.d.",
            "sigma_sd": "s.d.",
            "offset_sd": "s.d.",
        },
        notes=notes,
        field_name=biases.field_name,
        **biases.level,
        season=biases.season,
        paper=int(fit.paper),
        independent_models=fit.named.families.count,
        divergences=int(fit.divergent.sum()),
        weighting_error_ratio=fit.weighting_error_ratio,
        **common.convergence(posterior, fit.schedule, fit.priors, "fewer or narrower kernels"),
    )


def _warn_of_faults(fit: Fit, notes: Notes) -> None:
    families = fit.named.families
    if families.count == 1:
        notes.warn(
            "all the runs are one family, so the common bias is that family's bias. Its sd, and the weights, "
            "reflect only how these runs differ; to learn what models share, add unrelated ones"
        )
    elif families.count == 2:
        pair = "families" if fit.is_by_family else "models"
        notes.warn(
            f"with only two {pair}, it is unclear which of them departs from the common bias; add a third, "
            "unrelated one"
        )
    if fit.paper:
        _warn_of_published_model(fit.agreement, notes)
    else:
        weights = np.bincount(families.index, fit.parts.weights.mean(axis=(0, 1)))
        _warn_of_dominant_pair(fit.named.names, weights, notes)
    _warn_of_divergences(fit.divergent, notes)


def _answer(fit: Fit) -> str:
    unit = fit.biases.unit
    domain = fit.biases.domain
    lat, lon = domain.points
    bias = fit.common_bias
    peak = int(np.abs(bias).argmax())
    rmse = np.sqrt(fit.biases.values**2 @ domain.weights)
    return (
        f"The common bias is {bias @ domain.weights:+.3g} {unit} in the area mean, and "
        f"{np.sqrt(bias**2 @ domain.weights):.3g} {unit} RMS. It peaks at {bias[peak]:+.3g} {unit} at "
        f"{place(lat[peak], lon[peak])}.\n{common.best_and_worst(fit.biases.labels, rmse, unit)}\n"
        f"{fit.named.sentence()}"
    )


def _explanation(fit: Fit) -> str:
    mean = "the mean of the families" if fit.is_by_family else "the ensemble mean"
    overview = (
        f"The common bias correlates {fit.agreement:.2f} with {mean}. The table shows how far each model "
        f"departs from it ({fit.biases.unit or 'no unit'}): in large-scale patterns (tau), from cell to cell "
        "(sigma), and in the area mean (offset). The models' order by tau or weight can change with the "
        "kernels."
    )
    if fit.is_by_family:
        overview += " The models of a family share one tau and one sigma, and split its weight."
    weights = _weights_sentence(fit.weighting_error_ratio)
    return f"{overview}\n{weights}"


def _scale_variables(fit: Fit) -> dict[str, xr.Variable]:
    """The numbers for each model, and for the detail that they share."""
    unit = fit.biases.unit
    own = fit.fitted_as
    draws = fit.parts.posterior.draws
    tau = fit.scale * draws["tau"]
    sigma = fit.scale * draws["sigma"]
    weights = fit.parts.weights
    offsets = fit.parts.offsets.times(fit.scale)
    each = ("model",)
    variables = {
        **common.from_draws("tau", each, tau.take(own, -1), "size of the model's own smooth bias", unit),
        **common.from_draws("sigma", each, sigma.take(own, -1), "size of the model's own noise", unit),
        **common.from_draws("weight", each, weights, "normalised inverse of the departure variance", "1"),
        **common.with_sd("offset", each, offsets, "area mean of the model's own part", unit),
    }
    if not fit.paper:
        kappa = fit.scale * draws["kappa"]
        variables |= {
            **common.from_draws("tau_shared", (), tau[..., -1], "size of the shared smooth detail", unit),
            **common.from_draws("sigma_shared", (), sigma[..., -1], "size of the shared fine detail", unit),
            **common.from_draws("kappa", (), kappa, "size of the models' offsets", unit),
        }
    return variables


def _map_variables(fit: Fit, residuals: np.ndarray) -> dict[str, xr.Variable]:
    unit = fit.biases.unit
    as_maps = fit.biases.domain.maps
    common_maps = [as_maps(fit.scale * moment) for moment in fit.parts.common]
    own_maps = [as_maps(fit.scale * moment) for moment in fit.parts.own]
    probability = as_maps(fit.parts.probability_positive)
    spread = as_maps(fit.biases.values.std(axis=0, ddof=1))
    by_model = ("model", *MAP)
    return {
        **common.with_sd("common_bias", MAP, common_maps, "bias that the models share", unit),
        "probability_positive": described(MAP, probability, "probability that the common bias is positive"),
        **common.with_sd("model_bias", by_model, own_maps, "the model's own part of its bias", unit),
        "empirical_bias": described(
            MAP, as_maps(fit.ensemble_mean), "ensemble mean minus observations", unit
        ),
        "ensemble_spread": described(MAP, spread, "sd among the models", unit),
        "residual": described(by_model, as_maps(residuals), "bias less its common and own parts", unit),
    }


def _variogram_variables(fit: Fit, residuals: np.ndarray) -> dict[str, xr.Variable]:
    """``variogram_model`` is figure 2 of Arisido et al. (2017)."""
    unit = fit.biases.unit
    variogram = Variogram(*fit.biases.domain.points)
    fields = {"empirical": fit.ensemble_mean, "common": fit.common_bias, "residual": residuals}
    variables = common.variogram_variables(variogram, fields, unit)
    variables["variogram_model"] = described(
        ("model", "direction", "distance"),
        [variogram.of(bias) for bias in fit.biases.values],
        "semivariance of the model's whole bias",
        units.squared(unit),
    )
    return variables


# --- Whether the weights help, and when not to trust the fit.


def weighting_error_ratio(biases: np.ndarray, spread: np.ndarray) -> float | None:
    """None where the (model, cell) biases have too few models to tell."""
    return left_out_error_ratio(biases, spread) if len(biases) >= FEWEST_TO_JUDGE else None


def _weights_sentence(error_ratio: float | None) -> str:
    meaning = "A high weight means a pattern like the other models', not one close to the observations."
    if error_ratio is None:
        return f"{meaning} There are too few models to tell if weighting does better than a plain mean."
    verdict = "better" if error_ratio < _USEFUL_ERROR_RATIO else "no better"
    return (
        f"{meaning} Here weighting does {verdict} than a plain mean: it predicts a model that is left "
        f"out with {error_ratio:.2f} times the error."
    )


def _divergence_sentence(divergent: np.ndarray) -> str:
    return f"Divergences: {divergent.sum():,} in {divergent.size:,} draws."


def _warn_of_divergences(divergent: np.ndarray, notes: Notes) -> None:
    """``divergent`` marks each (chain, draw). A single one is never enough."""
    if divergent.sum() > max(1, _HARMFUL_DIVERGENT_SHARE * divergent.size):
        notes.warn(
            f"{divergent.mean():.1%} of the sampler's trajectories diverged, so it may have missed part of "
            "the posterior, whatever R-hat says; try fewer or narrower kernels, and see if the results hold"
        )


def _warn_of_dominant_pair(labels: list[str], weights: np.ndarray, notes: Notes) -> None:
    """Near copies pass for precise measurements of the common bias, and draw it to themselves."""
    if len(labels) < 3:
        return
    first, second, third = np.argsort(-weights)[:3]
    if weights[second] > _DOMINANCE * weights[third]:
        notes.warn(
            f"{labels[first]} and {labels[second]} are so alike that they hold "
            f"{weights[first] + weights[second]:.0%} of the weight. If they are runs or versions of one "
            "model, the common bias is mostly theirs and its sd is too small; keep one of them"
        )


def _warn_of_published_model(agreement: float, notes: Notes) -> None:
    """``agreement`` is the correlation of the common bias with the ensemble mean."""
    notes.warn(
        "with --paper, common_bias_sd follows the kernels, and is too small for real ensembles; leave out "
        "--paper"
    )
    if agreement < _LEAST_AGREEMENT:
        notes.warn(
            "the common bias strays from the ensemble mean, as the published model's can; try without --paper"
        )
