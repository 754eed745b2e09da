"""How wrong a climate model is, where, and how sure you can be.

Read fields with `prepare`, pass them to a method, and `save` or `draw` the Dataset that it returns.
Each name is imported when first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import Any

from climstat.version import VERSION as __version__

_HOMES = {
    "prepare": "inputs.prepare",
    "alpha": "methods.gmrf.alpha",
    "gmrf_cost": "methods.gmrf.cost",
    "scorecard": "shortcuts",
    "tune": "shortcuts",
    "witch_hat": "methods.gmrf.witch_hat",
    "surrogate_sample": "methods.surrogate.sample",
    "tail_prob": "methods.surrogate.tail",
    "bias_hier": "methods.bias.hier",
    "bias_st": "methods.bias.st",
    "compare_fields": "methods.compare.compare",
    "draw": "plots",
    "save": "outputs.save",
    "save_cmec": "outputs.cmec",
    "open_result": "outputs.netcdf",
    "Workers": "parallel.tasks",
    "ClimstatError": "errors",
}
__all__ = ["__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'climstat' has no attribute {name!r}")
    return getattr(import_module(f"climstat.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
