"""Print the table of docs/performance.md."""

import os
import sys
from importlib import import_module

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

MODULES = (
    "startup",
    "cost",
    "scorecard",
    "tune",
    "timeseries",
    "reading",
    "surrogate",
    "bias_hier",
    "bias_st",
    "compare",
    "figures",
    "evaluate",
    "night",
)

print("| case | climstat | peer | ratio | peak memory | at ten times the size |\n|---|---|---|---|---|---|")
for name in sys.argv[1:] or MODULES:
    for row in import_module(f"benchmarks.{name}").rows():
        print(row, flush=True)
