"""How wrong a climate model is, where, and how sure you can be.

Each method takes paths, monthly xarray objects or prepared fields, and returns an xarray Dataset:

    card = climstat.scorecard(["new.nc", "old.nc"], "obs/", var="tas", baseline="old")
    print(climstat.summary(card))
    climstat.save(card, "card.nc", climstat.draw(card))

scorecard          Did a change help, in each field, season and region?
timeseries         Is a run in balance, and does it drift?
tune               Which parameters bring a model closest to the observations?
gmrf_cost          How do runs rank? `witch_hat` and `alpha` check its assumptions.
compare_fields     Do fields differ, where, and in what?
bias_hier          Which part of their bias do models share?
bias_st            How does a bias change with time?
tail_prob          How likely is a rare event, and what is the 100-year level?
surrogate_sample   What would further members of an ensemble look like?

`prepare` reads a dataset once for several calls, and explains the data options that all methods take.
`summary`, `draw`, `save` and `open_result` show and store results. `demo` writes synthetic data to try.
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
    "summary",
    "surrogate_sample",
    "tail_prob",
    "timeseries",
    "tune",
    "witch_hat",
]

_HOMES = {
    "prepare": "inputs.prepare",
    "gmrf_cost": "api.gmrf",
    "scorecard": "api.scoring",
    "tune": "api.scoring",
    "timeseries": "api.timeseries",
    "witch_hat": "api.gmrf",
    "alpha": "api.gmrf",
    "surrogate_sample": "api.surrogate",
    "tail_prob": "api.surrogate",
    "bias_hier": "api.bias",
    "bias_st": "api.bias",
    "compare_fields": "api.compare_fields",
    "summary": "api.summary",
    "draw": "api.figures",
    "save": "outputs.save",
    "save_cmec": "outputs.cmec",
    "open_result": "outputs.netcdf",
    "demo": "cli.commands.demo",
    "Workers": "parallel.tasks",
    "ClimstatError": "errors",
}

if TYPE_CHECKING:
    from climstat.api.bias import bias_hier, bias_st
    from climstat.api.compare_fields import compare_fields
    from climstat.api.figures import draw
    from climstat.api.gmrf import alpha, gmrf_cost, witch_hat
    from climstat.api.scoring import scorecard, tune
    from climstat.api.summary import summary
    from climstat.api.surrogate import surrogate_sample, tail_prob
    from climstat.api.timeseries import timeseries
    from climstat.cli.commands.demo import demo
    from climstat.errors import ClimstatError
    from climstat.inputs.prepare import prepare
    from climstat.outputs.cmec import save_cmec
    from climstat.outputs.netcdf import open_result
    from climstat.outputs.save import save
    from climstat.parallel.tasks import Workers
else:

    def __getattr__(name: str) -> object:
        """Each name is imported when first used, so that the command line starts quickly."""
        if name not in _HOMES:
            raise AttributeError(f"module 'climstat' has no attribute {name!r}")
        from climstat.api.signatures import make_readable

        export = getattr(import_module(f"climstat.{_HOMES[name]}"), name)
        make_readable(export)
        return export


def __dir__() -> list[str]:
    return sorted(__all__)
