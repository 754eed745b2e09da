"""The test statistic, or cost, of Nosedal-Sanchez et al. (2016), and the covariance S that it needs.

They string the fields' differences into one vector v. Here they are the rows of ``bias``,
which is shaped (field, cell), and the Kronecker product is never formed.
"""

from typing import NamedTuple

import numpy as np

from climstat.engine.lattice import Lattice


def block_means(yearly: np.ndarray, block_years: int) -> np.ndarray:
    """Means of consecutive years along the first axis. Years that fill no block are left out.

    Section 4 of Nosedal-Sanchez et al. (2016) takes 15 means of 2 years as its samples for S.

    >>> block_means(np.array([1.0, 2.0, 3.0, 4.0, 5.0]), 2)
    array([1.5, 3.5])
    """
    blocks = len(yearly) // block_years
    whole = yearly[: blocks * block_years]
    return whole.reshape(blocks, block_years, *yearly.shape[1:]).mean(axis=1)


def field_covariance(anomalies: np.ndarray, weights: np.ndarray, degrees_of_freedom: int) -> np.ndarray:
    """S in Eq. (2) of Nosedal-Sanchez et al. (2016): the covariance between fields, averaged over cells.

    ``anomalies`` are shaped (sample, field, cell), and the cells' ``weights`` average 1.
    """
    products = np.sum([(sample * weights) @ sample.T for sample in anomalies], axis=0)
    return products / (degrees_of_freedom * weights.size)


def cost_by_field(
    bias: np.ndarray, s_inverse: np.ndarray, lattice: Lattice, alpha: float, weights: np.ndarray
) -> np.ndarray:
    """vᵀ(S⁻¹ ⊗ (αI + (1−α)Q))v, Eq. (2) of Nosedal-Sanchez et al. (2016), as one term for each field.

    Multiplied out as in Section 2.2, the cost is Σᵢ Σⱼ S⁻¹ᵢⱼ vᵢᵀ(αI + (1−α)Q)vⱼ over the fields' maps.
    The sum over j is the contribution of field i, and the contributions add up to the cost.
    """
    products = lattice.precision_products(bias, alpha, weights)
    return (s_inverse * products).sum(axis=1)


class Versions(NamedTuple):
    """Each field's contribution to each version of the cost."""

    gmrf: np.ndarray
    """With dependence in space and between fields."""
    field: np.ndarray
    """With dependence between fields only."""
    independent: np.ndarray
    """The traditional cost, with neither."""


def three_versions(
    bias: np.ndarray,
    s_inverse: np.ndarray,
    variances: np.ndarray,
    lattice: Lattice,
    alpha: float,
    weights: np.ndarray,
) -> Versions:
    """The costs of Section 4 of Nosedal-Sanchez et al. (2016). ``variances`` is the diagonal of S."""
    return Versions(
        gmrf=cost_by_field(bias, s_inverse, lattice, alpha, weights),
        field=cost_by_field(bias, s_inverse, lattice, alpha=1, weights=weights),
        independent=cost_by_field(bias, np.diag(1 / variances), lattice, alpha=1, weights=weights),
    )
