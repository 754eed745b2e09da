"""Reports of synthetic numbers, so that a thousand runs need no computing."""

import html
import random
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from statistics import geometric_mean

from climstat.batch.report.content import RANKS, Comparisons, Entry, Report, Step, as_text

FIELDS = ["tas", "pr", "rsut", "rlut"]
SEASONS = ["ANN", "DJF", "MAM", "JJA", "SON"]
REGIONS = ["global", "tropics", "land", "ocean", "northern-extratropics"]
ODD_NAMES = ['<img src=x onerror="document.title=1">', "=1+1", "it's #2 50%?", "对照试验", "long_name" * 20]
COMPARED = "Synthetic tas, pr, rsut and rlut in five seasons over five regions, against obs (2001-2008)."


def text_of(page):
    """A page's words, without its markup."""
    bare = re.sub(r"<(style|script)>.*?</\1>|</?(a|b)\b[^>]*>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", bare)).split())


def scored(name, scores, day=0, baseline="", night="2031-01-01T02:00"):
    """A scorecard of 100 comparisons. The baseline scores 2 in each; a change beyond 0.2 is significant."""
    overall = (sum(score**2 for score in scores) / len(scores)) ** 0.5
    numbers = {"score": scores, "rmse": scores}
    headline = {"overall_score": overall, "overall_score_se": 0.03, "cells_lacking": 0}

    def verdict(score):
        return (score > 2.2) - (score < 1.8)

    if baseline:
        numbers |= {"score_change": [score - 2 for score in scores], "verdict": map(verdict, scores)}
        headline |= {"overall_change": overall - 2, "p_baseline": 0.0001 if verdict(overall) else 0.4}
    text = {statistic: " ".join(f"{v:.5g}" for v in values) for statistic, values in numbers.items()}
    comparisons = Comparisons(FIELDS, ["K"] * 4, SEASONS, REGIONS, COMPARED, text, baseline, verdict(overall))
    date = f"{datetime(2028, 1, 1, tzinfo=UTC) + timedelta(day):%Y-%m-%dT%H:%M:%SZ}"
    when = f"{night}:00Z"
    entry = Entry(name, "card", "ok", when, date, comparable=True, night=night, headline=headline)
    return replace(entry, comparisons=comparisons)


def with_index(entry, errors):
    """The baseline's RMSE is 2 in each comparison, and its index 1; a change beyond 10% is significant."""
    own = entry.comparisons
    index = geometric_mean(errors) / 2
    headline = {"rmse_index": index, "rmse_index_se": 0.01}
    numbers = {"rmse": errors}

    def verdict(error):
        return (error > 2.2) - (error < 1.8)

    if own.baseline:
        numbers |= {
            "rmse_change": [50 * error - 100 for error in errors],
            "rmse_verdict": map(verdict, errors),
        }
        headline |= {
            "rmse_index_change": 100 * index - 100,
            "p_rmse_index": 0.002 if verdict(2 * index) else 0.3,
        }
    text = {statistic: as_text(values) for statistic, values in numbers.items()}
    comparisons = replace(own, numbers=own.numbers | text, index_verdict=verdict(2 * index))
    return replace(entry, headline=entry.headline | headline, comparisons=comparisons)


def unobserved(name, changes, p_differs, baseline="control"):
    """A run of a step without observations. A change beyond 1 is significant."""
    numbers = {
        "mean_change": as_text(changes),
        "mean_change_significant": as_text(abs(c) > 1 for c in changes),
    }
    comparisons = Comparisons(
        FIELDS, ["K"] * 4, SEASONS, REGIONS, COMPARED, numbers, baseline, differing=["pr"]
    )
    headline = {"p_differs": p_differs}
    return Entry(name, "card", "ok", "2031-01-01T02:00:00Z", headline=headline, comparisons=comparisons)


def report_of(entries, baseline=""):
    ranks = {entry.run: {} for entry in entries}
    for number in ("overall_score", "rmse_index"):
        values = {e.run: e.headline[number] for e in entries if e.comparable and number in e.headline}
        order = sorted(values.values())
        for run, value in values.items():
            ranks[run][RANKS[number]] = 1 + order.index(value)
    ranked = [replace(entry, ranks=ranks[entry.run]) for entry in entries]
    return Report("synthetic", [Step("card", baseline)], ranked)


def archive(runs, baseline="control"):
    """So many scored runs, the last two of them new. Beside several, there are some that failed or wait."""
    rng = random.Random(runs)
    names = ["control", *ODD_NAMES, *(f"run{number:04d}" for number in range(runs))][:runs]
    entries = [with_index(scored("control", [2.0] * 100), [2.0] * 100)]
    for day, name in enumerate(names[1:], start=1):
        by_field = [rng.lognormvariate(0.9 - 0.4 * day / runs, 0.25) for _ in FIELDS]
        scores = [level * rng.uniform(0.9, 1.1) for level in by_field for _ in range(25)]
        night = "2031-01-02T02:00" if day >= runs - 2 else "2031-01-01T02:00"
        entries.append(with_index(scored(name, scores, day, baseline, night), scores))
    if runs > 1:
        for name in (f"bad{number}" for number in range(2 + runs // 20)):
            note = f"/{'a_deep_folder/' * 9}{name}/2000.nc: not a NetCDF file. Copy it again."
            entries.append(Entry(name, "card", "failed", "2031-01-02T02:00:00Z", note=note))
        entries.append(Entry("young", "card", "waiting", note="its files are younger than 10 minutes"))
        entries.append(replace(scored("holed", [1.0] * 100), comparable=False, note="lacks 3 cells"))
    return report_of(entries, baseline)
