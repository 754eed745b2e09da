"""Print the table of docs/validation.md."""

import os
import sys
from importlib import import_module
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

MODULES = (
    "score",
    "scorecard",
    "changes",
    "slow_variability",
    "tune",
    "timeseries",
    "serial_correlation",
    "surrogate",
    "extremes",
    "bias_hier",
    "compare",
    "bias_st",
    "bias_trend",
    "formats",
    "cases",
    "histories",
)


def main():
    from validation.harness import DATA

    if not DATA.is_dir():
        print(f"Skipped: the real data ({Path('..', 'shared', 'data')}) are absent.")
        return
    print("| command | experiment | target | measured | met |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or MODULES:
        for row in import_module(f"validation.{name}").rows():
            print(row, flush=True)


if __name__ == "__main__":
    main()
