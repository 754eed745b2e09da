"""What `bias-hier` says of its own fit: whether the weights help, and when not to trust it."""

import numpy as np

from climstat.engine.bias_hier.weighting import FEWEST_TO_JUDGE, left_out_error_ratio
from climstat.notes import Notes

#: Among real models chance alone moves the ratio of errors by a few percent.
_USEFUL_ERROR_RATIO = 0.95
#: A stray divergence comes from a step that is long for the far tails, and leaves the draws true. In
#: funnels whose neck the chains missed, most runs had more than this share.
_HARMFUL_DIVERGENT_SHARE = 0.002
#: Two models dominate if each weighs this many times as much as any other.
_DOMINANCE = 4
#: A common bias that correlates less with the ensemble mean has been shaped by the kernels.
_LEAST_AGREEMENT = 0.9


def weighting_error_ratio(biases: np.ndarray, spread: np.ndarray) -> float | None:
    """None where the (model, cell) biases have too few models to tell."""
    return left_out_error_ratio(biases, spread) if len(biases) >= FEWEST_TO_JUDGE else None


def weights_sentence(error_ratio: float | None) -> str:
    meaning = "A high weight means a pattern like the other models', not one close to the observations."
    if error_ratio is None:
        return f"{meaning} There are too few models to tell if weighting does better than a plain mean."
    verdict = "better" if error_ratio < _USEFUL_ERROR_RATIO else "no better"
    return (
        f"{meaning} Here weighting does {verdict} than a plain mean: it predicts a model that is left "
        f"out with {error_ratio:.2f} times the error."
    )


def divergence_sentence(divergent: np.ndarray) -> str:
    return f"Divergences: {divergent.sum():,} in {divergent.size:,} draws."


def warn_of_divergences(divergent: np.ndarray, notes: Notes) -> None:
    """``divergent`` marks each (chain, draw). A single one is never enough."""
    if divergent.sum() > max(1, _HARMFUL_DIVERGENT_SHARE * divergent.size):
        notes.warn(
            f"{divergent.mean():.1%} of the sampler's trajectories diverged, so it may have missed part of "
            "the posterior, whatever R-hat says; try fewer or narrower kernels, and see if the results hold"
        )


def warn_of_dominant_pair(labels: list[str], weights: np.ndarray, notes: Notes) -> None:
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


def warn_of_published_model(agreement: float, notes: Notes) -> None:
    """``agreement`` is the correlation of the common bias with the ensemble mean."""
    notes.note("with --paper, common_bias_sd follows the kernels, and is too small for real ensembles")
    if agreement < _LEAST_AGREEMENT:
        notes.warn(
            "the common bias strays from the ensemble mean, as the published model's can; try without --paper"
        )
