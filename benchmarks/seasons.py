"""Read some seasons of some fields in one pass: python -m benchmarks.seasons DATASET tas,psl ANN DJF"""

import sys

from climstat.inputs.load import Reading, read_seasons
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.selection import Season, Selection, Variable

if __name__ == "__main__":
    dataset, names, *seasons = sys.argv[1:]
    selection = Selection(var=tuple(Variable.parse(name) for name in names.split(",")))
    read_seasons([parse_source(dataset)], selection, Reading(), seasons=[Season.parse(s) for s in seasons])
