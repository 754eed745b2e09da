"""The model of `bias-hier`, set up for some data.

Arisido et al. (2017) split the bias of climate model j into a common bias μ, an individual part ηⱼ and
white noise εⱼ. With the kernels' values in the columns of W and W*:

    Bⱼ = Mⱼ + εⱼ,           εⱼ ~ N(0, σⱼ²I)                   (2)
    Mⱼ = μ + ηⱼ                                               (3)
    μ = Wα,  ηⱼ = W*vⱼ,     α ~ N(0, G),  vⱼ ~ N(0, τⱼ²I)     (4)

That is the *published* model. The default adds an offset cⱼ ~ N(0, κ²) to each ηⱼ. It also adds to μ a
*shared detail* c₀ + W*v₀ + ε₀, which has the form of one more model's departure. So arrays of scales
have an entry for each model, and then a last one for the shared detail.
"""

from dataclasses import dataclass

import numpy as np

from climstat.engine.bias_hier.basis import Basis, ReducedData
from climstat.engine.bias_hier.priors import Priors


@dataclass(frozen=True)
class Model:
    priors: Priors
    data: ReducedData
    basis: Basis
    common_patterns: np.ndarray
    """μ is this (cell, coefficient) matrix times drawn coefficients, plus noise outside the basis.

    Its columns are the basis, and then what lies outside the basis of each model's bias and of W.
    """
    typical_departure: float
    """The RMS departure of the biases from their mean, from which the chains start."""

    @classmethod
    def of(
        cls, biases: np.ndarray, common_kernels: np.ndarray, own_kernels: np.ndarray, priors: Priors
    ) -> "Model":
        """``biases`` are (model, cell). The kernels are W and W*, as (cell, kernel)."""
        basis = Basis.of(own_kernels, offsets=not priors.published)
        data = ReducedData.of(biases, common_kernels, basis)
        outside = basis.remainder(np.hstack([biases.T, common_kernels]))
        return cls(
            priors=priors,
            data=data,
            basis=basis,
            common_patterns=np.hstack([basis.patterns, outside]),
            typical_departure=float(np.sqrt(biases.var(axis=0).mean())),
        )

    @property
    def cells(self) -> int:
        return len(self.common_patterns)

    @property
    def biases_outside_basis(self) -> np.ndarray:
        """As (cell, model)."""
        rank = self.data.rank
        return self.common_patterns[:, rank : rank + self.data.models]
