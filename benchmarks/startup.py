"""How long the program takes to start."""

import sys

from benchmarks.harness import CLIMSTAT, measure, row


def rows():
    bare = measure(sys.executable, "-c", "import click", repeats=10)
    yield row("`climstat --help`", measure(CLIMSTAT, "--help", repeats=10), ("`import click`", bare.seconds))
