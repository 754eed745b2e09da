"""The names of pages."""

from climstat.batch.report.addresses import run_page


def test_no_two_runs_share_a_page():
    names = ["a", "A", "a b", "a-b", "a#b", "a?b", "甲", "乙", "x" * 250, "x" * 251, "\udce9", "index.html"]
    pages = {run_page(name).lower() for name in names}
    assert len(pages) == len(names)
    assert all(page.isascii() and len(page) < 80 for page in pages)
