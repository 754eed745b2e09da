"""The surrogate's families of marginals as SciPy has them, and literal statistics of samples."""

from itertools import combinations

import numpy as np
from scipy import integrate, stats

from climstat.engine.surrogate.field import TranslationField
from climstat.engine.surrogate.marginals import FAMILIES, Marginals
from climstat.engine.surrogate.samples import Samples

#: Each family's truth, as SciPy has it. A gennormal of negative shape is a shifted lognormal.
TRUTHS = {
    "normal": stats.norm(280, 2),
    "lognormal": stats.lognorm(0.6, scale=3),
    "gennormal": stats.lognorm(0.3, loc=270, scale=5),
    "gamma": stats.gamma(2.5, scale=1.5),
    "gev": stats.genextreme(-0.1, 30, 2),
}


def fitted(name, values, method="ml"):
    return Marginals.fit(values, FAMILIES[name], method, FAMILIES[name].positive)


def as_scipy(name, theta):
    if name == "gennormal":
        return stats.lognorm(-theta[2], loc=theta[0] + theta[1] / theta[2], scale=-theta[1] / theta[2])
    if name == "gev":
        return stats.genextreme(theta[2], *theta[:2])
    if name == "gamma":
        return stats.gamma(theta[2], scale=theta[1])
    return stats.norm(*theta[:2]) if name == "normal" else stats.lognorm(theta[1], scale=np.exp(theta[0]))


def samples_of(values):
    """One series, or (sample, cell) values, of which all are used."""
    values = np.array(values, dtype=float).reshape(len(values), -1)
    return Samples.of(values, np.ones(values.shape, dtype=bool))


def normal_field(loadings):
    """A field whose cells are standard normal."""
    cells = loadings.shape[1]
    theta = np.tile([[0.0], [1], [0]], cells)
    marginals = Marginals(FAMILIES["normal"], theta, np.zeros(cells), np.zeros(cells), False)
    return TranslationField(marginals, loadings, np.ones(1))


def sample_l_moments(x):
    """λ₁, λ₂ and λ₃ by their definition, as means over all ordered pairs and triples."""
    pairs = [(high - low) / 2 for low, high in combinations(sorted(x), 2)]
    triples = [(high - 2 * middle + low) / 3 for low, middle, high in combinations(sorted(x), 3)]
    return np.mean(x), np.mean(pairs), np.mean(triples or 0)


def l_moments_of(quantile_at):
    """λ₁, λ₂ and λ₃ of a distribution, from its quantile at each standard normal deviate."""
    g = np.linspace(-7.5, 7.5, 1501)
    p = stats.norm.cdf(g)
    legendre = np.polynomial.legendre.legvander(2 * p - 1, 2).T
    return integrate.simpson(legendre * quantile_at(g) * stats.norm.pdf(g), x=g)
