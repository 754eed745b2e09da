"""A thousand random histories of an archive, with kills, played against `evaluate`."""

import gc
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jinja2

from climstat.batch.report import content, site
from tests.batch.histories import History, warm_up

HISTORIES = 1000


def play(seed):
    """How often its nights were killed; None if it went wrong."""
    with tempfile.TemporaryDirectory() as folder:
        history = History(folder, seed)
        try:
            history.play()
        except (AssertionError, KeyError):
            return None
        return history.kills


def compile_templates_once():
    """Each night is a fork of this process, and would spend half its time compiling the report's pages."""
    compile_anew = jinja2.Environment.compile
    compiled = {}

    def remembering(environment, source, *args):
        if source not in compiled:
            compiled[source] = compile_anew(environment, source, *args)
        return compiled[source]

    jinja2.Environment.compile = remembering
    environment = site._environment(content.Report("", [], []))
    for name in environment.list_templates():
        environment.get_template(name)


def rows():
    compile_templates_once()
    with tempfile.TemporaryDirectory() as folder:
        warm_up(Path(folder))
    gc.freeze()  # so that each fork shares this process's memory
    with ProcessPoolExecutor(2) as pool:
        kills = list(pool.map(play, range(HISTORIES)))
    wrong = [seed for seed, count in enumerate(kills) if count is None]
    found = f"seeds {wrong} do not" if wrong else f"all do, after {sum(kills):,} kills"
    yield (
        f"| `evaluate` | {HISTORIES:,} random histories of a synthetic archive "
        "| each ends as a fresh ledger plus the departed runs, with every failure told "
        f"| {found} | {'**no**' if wrong else 'yes'} |"
    )
