"""How wrong a climate model is, where, and how sure you can be.

Read fields with `prepare`, pass them to a method, and `save` or `draw` the Dataset that it returns.
Each name is imported when first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from climstat.version import VERSION as __version__

__all__ = [
    "ClimstatError",
    "Workers",
    "__version__",
    "alpha",
    "bias_hier",
    "bias_st",
    "compare_fields",
    "demo",
    "draw",
    "gmrf_cost",
    "open_result",
    "prepare",
    "save",
    "save_cmec",
    "scorecard",
    "surrogate_sample",
    "tail_prob",
    "timeseries",
    "tune",
    "witch_hat",
]

_HOMES = {
    "prepare": "inputs.prepare",
    "gmrf_cost": "methods.gmrf.cost",
    "scorecard": "api.scoring",
    "tune": "api.scoring",
    "timeseries": "api.timeseries",
    "witch_hat": "methods.gmrf.witch_hat",
    "alpha": "methods.gmrf.alpha",
    "surrogate_sample": "api.surrogate",
    "tail_prob": "api.surrogate",
    "bias_hier": "methods.bias.hier",
    "bias_st": "api.bias_st",
    "compare_fields": "api.compare_fields",
    "draw": "plots",
    "save": "outputs.save",
    "save_cmec": "outputs.cmec",
    "open_result": "outputs.netcdf",
    "demo": "cli.commands.demo",
    "Workers": "parallel.tasks",
    "ClimstatError": "errors",
}

if TYPE_CHECKING:
    from climstat.api.bias_st import bias_st
    from climstat.api.compare_fields import compare_fields
    from climstat.api.scoring import scorecard, tune
    from climstat.api.surrogate import surrogate_sample, tail_prob
    from climstat.api.timeseries import timeseries
    from climstat.cli.commands.demo import demo
    from climstat.errors import ClimstatError
    from climstat.inputs.prepare import prepare
    from climstat.methods.bias.hier import bias_hier
    from climstat.methods.gmrf.alpha import alpha
    from climstat.methods.gmrf.cost import gmrf_cost
    from climstat.methods.gmrf.witch_hat import witch_hat
    from climstat.outputs.cmec import save_cmec
    from climstat.outputs.netcdf import open_result
    from climstat.outputs.save import save
    from climstat.parallel.tasks import Workers
    from climstat.plots import draw
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'climstat' has no attribute {name!r}")
        return getattr(import_module(f"climstat.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
