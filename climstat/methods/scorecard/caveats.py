"""The warnings of what may mislead in a scorecard's answer."""

from climstat.common.labels import dated, listing
from climstat.common.notes import Notes
from climstat.common.statistics import LEAST_RELATIVE_ERROR, SIGNIFICANCE_LEVEL
from climstat.methods.scorecard.summary import Summary
from climstat.methods.scoring.datasets import span_of


def note_caveats_of_answer(summary: Summary, notes: Notes, assumed_years: int) -> None:
    """``assumed_years`` is the length that runs which state none were taken to have."""
    if not summary.card.observations.is_baseline:
        summary.note_score(notes, assumed_years)
    if summary.others:
        _warn_of_missing_tests(summary, notes)
        _warn_of_other_years(summary, notes)
    if "rmse_index" in summary.result:
        _warn_of_prescribed_fields(summary, notes)


def _warn_of_prescribed_fields(summary: Summary, notes: Notes) -> None:
    relative = summary.in_index(summary.result["rmse"] / summary.result["observed_sd"])
    exact = (relative <= LEAST_RELATIVE_ERROR).any(["season", "region"])
    partly = exact & (relative > LEAST_RELATIVE_ERROR).any(["field", "season", "region"])
    if names := partly["field"].values[partly.any("run")].tolist():
        runs = summary.named(partly["run"].values[partly.any("field")])
        remedy = " ".join(f"--weight {name}=0" for name in names)
        notes.warn(
            f"{runs}: the RMSE is zero in {listing(names)}, as for a prescribed field, which distorts "
            f"the RMSE index; leave such fields out of it with {remedy}"
        )


def _warn_of_missing_tests(summary: Summary, notes: Notes) -> None:
    others = summary.result[["mean_change", "p_mean_change"]].sel(run=summary.others)
    over = ["season", "region"]
    untested = others["mean_change"].notnull().any(over) & others["p_mean_change"].isnull().all(over)
    if not untested.any():
        return
    what = "the changes"
    if not untested.all():
        fields, runs = (
            untested[dim].values[untested.any(other)] for dim, other in (("field", "run"), ("run", "field"))
        )
        what += f" in {listing(fields)}" if fields.size < untested.sizes["field"] else ""
        what += f" of {summary.named(runs)}" if runs.size < untested.sizes["run"] else ""
    notes.warn(
        f"{what} have no test of significance, since that needs a dataset with two or more individual "
        "years; give the runs' monthly or yearly files, or give a control run as --variability"
    )


def _warn_of_other_years(summary: Summary, notes: Notes) -> None:
    spans = {label: span_of(run.years.values()) for label, run in summary.card.runs.items()}
    of_baseline = spans[str(summary.card.baseline)]
    p_values = summary.by_run("p_differs")
    others = [run for run in summary.others if spans[run] not in ("", of_baseline)]
    if of_baseline and (runs := [run for run in others if p_values[run] <= SIGNIFICANCE_LEVEL]):
        notes.warn(
            f"the years of {summary.named(runs)} are not the baseline's ({dated(of_baseline)}), so any "
            "drift or forced change between those years counts as a difference; choose years that both "
            "have with --period, if there are any"
        )
