"""The posterior of one cell's marginal, as result variables: Field et al. (2013), figure 8."""

import numpy as np
import xarray as xr

from climstat.engine.surrogate import credible
from climstat.engine.surrogate.marginals import Marginals
from climstat.methods.results import described
from climstat.methods.surrogate.model import Surrogate
from climstat.methods.surrogate.storage import PARAMETERS

#: As many as the paper draws.
_DRAWS = 10_000
#: The parameters that each named family fits. Any other is fixed at zero.
_FREE_PARAMETERS = {
    "normal": ("marginal_location", "marginal_scale"),
    "lognormal": ("marginal_location", "marginal_scale"),
    "gennormal": tuple(PARAMETERS),
    "gamma": ("marginal_scale", "marginal_shape"),
    "gev": tuple(PARAMETERS),
}


def parameter_draws(surrogate: Surrogate, cell: int) -> dict[str, np.ndarray]:
    """Independent draws of a cell's parameters, under the names of their maps; none if it has no posterior.

    The pooled marginal's θ is not drawn itself, but the climate that it describes is. For that marginal,
    these are the climate's mean and standard deviation.
    """
    cells = np.array([cell])
    marginals = surrogate.field.marginals.take(cells)
    values = surrogate.values[:, cells]
    if not credible.has_posterior(marginals, values).all():
        return {}
    drawn = credible.posterior(marginals, values, _DRAWS)
    theta = drawn.theta[..., 0]
    if surrogate.pooled:
        # Each draw takes the place of a cell.
        status = np.repeat(drawn.status, _DRAWS)
        moments = Marginals(drawn.family, theta, drawn.dry[:, 0], status, drawn.nonnegative).moments()
        return {"fitted_mean": moments.mean, "fitted_sd": moments.sd}
    by_name = dict(zip(PARAMETERS, theta))
    return {name: by_name[name] for name in _FREE_PARAMETERS[surrogate.choices.marginal]}


def with_posterior(result: xr.Dataset, surrogate: Surrogate, cell: int) -> xr.Dataset:
    """A result with the draws ``posterior_NAME`` of each map NAME at one cell, and with that cell's place."""
    draws = parameter_draws(surrogate, cell)
    if not draws:
        return result
    # The draws come in order of one parameter. Shuffled, any part of them is a fair sample too.
    order = np.random.default_rng(0).permutation(_DRAWS)
    variables = {
        f"posterior_{name}": xr.Variable(("chain", "draw"), values[None, order], result[name].attrs)
        for name, values in draws.items()
    }
    lat, lon = surrogate.training.domain.points
    variables["point_lat"] = described((), lat[cell], "degrees north of the cell", "degree")
    variables["point_lon"] = described((), lon[cell], "degrees east of the cell", "degree")
    return result.assign(variables).assign_coords(chain=[0], draw=np.arange(_DRAWS))
