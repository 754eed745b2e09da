"""Where the pages are, whatever their runs are called."""

import hashlib
import re
from urllib.parse import quote

INDEX = "index.html"
#: No result ends in .html, so even a run of this name loses nothing to the pages.
PAGES = "_pages"
PAGE_NAME = re.compile(r"(run|ranking)-[\w-]*-[0-9a-f]{12}\.html")


def _page(kind: str, *names: str) -> str:
    """A name that any file system takes. The digest tells apart what the readable part does not."""
    readable = re.sub(r"[^A-Za-z0-9_]+", "-", " ".join(names))[:40].strip("-")
    digest = hashlib.sha256(ascii(names).encode()).hexdigest()[:12]
    return f"{PAGES}/{kind}-{readable}-{digest}.html"


def run_page(run: str) -> str:
    return _page("run", run)


def ranking_page(step: str, region: str) -> str:
    return _page("ranking", step, region)


def result_file(run: str, name: str) -> str:
    """A link to one of a run's files.

    >>> result_file("50% #2", "cost.png")
    '50%25%20%232/cost.png'
    """
    return "/".join(quote(part, safe="", errors="surrogateescape") for part in (run, name))
