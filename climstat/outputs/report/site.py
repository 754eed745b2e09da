"""Writing the pages that have changed, and no others.

Each page begins with a stamp: a digest of what it was made from, and of the code that made it. So an
idle night renders nothing, and a change of layout needs no version number.
"""

import contextlib
import hashlib
import os
from pathlib import Path

from climstat.outputs.atomic import write_text
from climstat.outputs.report.addresses import INDEX, PAGE_NAME, PAGES, ranking_page, run_page
from climstat.outputs.report.content import Report
from climstat.version import VERSION

#: The stamp lies within this many bytes of a page's start.
_HEAD_BYTES = 200


def write_report(folder: Path, report: Report) -> None:
    """The front page goes last, so that its stamp vouches for the others."""
    common = _stamp(_layout(), report.title)
    runs = report.by_run()
    run_stamps = {run: _stamp(common, entries) for run, entries in runs.items()}
    stamp = _stamp(common, run_stamps, report.steps, [entry.ranks for entry in report.entries])
    portraits = _further_portraits(report)
    wanted = {*map(run_page, runs), *portraits}
    present = _pages_in(folder)
    if present == wanted and _bears(folder / INDEX, stamp):
        return

    from climstat.outputs.report.pages import Pages

    pages = Pages(report)
    for run, entries in runs.items():
        if not _bears(path := folder / run_page(run), run_stamps[run]):
            write_text(path, pages.run(entries, run_stamps[run]))
    for page, (step, region) in portraits.items():
        ranking_stamp = _stamp(common, pages.ranking_state(step))
        if not _bears(folder / page, ranking_stamp):
            write_text(folder / page, pages.ranking(step, region, ranking_stamp))
    for page in present - wanted:
        (folder / page).unlink(missing_ok=True)
    if not _bears(folder / INDEX, stamp):
        write_text(folder / INDEX, pages.index(stamp))


def _further_portraits(report: Report) -> dict[str, tuple[str, str]]:
    """The step and region of each ranking page. The first region is on the front page."""
    wanted = {
        (entry.step, region)
        for entry in report.entries
        if entry.comparable and entry.cases
        for region in entry.cases.regions[1:]
    }
    return {ranking_page(step, region): (step, region) for step, region in wanted}


def _layout() -> str:
    """A digest of this package's code and templates."""
    package = Path(__file__).parent
    sources = sorted([*package.glob("*.py"), *package.glob("templates/*")])
    return _stamp(VERSION, [path.read_bytes() for path in sources])


def _stamp(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:24]


def _bears(page: Path, stamp: str) -> bool:
    with contextlib.suppress(OSError), open(page, "rb") as stream:
        return stamp.encode() in stream.read(_HEAD_BYTES)
    return False


def _pages_in(folder: Path) -> set[str]:
    with contextlib.suppress(OSError):
        return {f"{PAGES}/{name}" for name in os.listdir(folder / PAGES) if PAGE_NAME.fullmatch(name)}
    return set()
