"""A scorecard in words: the answer, and what else was found."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from climstat.common.labels import (
    counted,
    falls_against_products,
    listing,
    lower_or_higher,
    p_in_words,
    shorten,
    size_in_per_cent,
)
from climstat.common.notes import Notes
from climstat.common.statistics import BETTER, SIGNIFICANCE_LEVEL, WORSE
from climstat.methods.scorecard.variables import Card
from climstat.methods.scoring.datasets import MOST_NAMED, counted_seasons, span_of
from climstat.methods.scoring.ranking import SCORE_EXPLAINED, VERDICTS, shares_in_words, verdicts_in_words

#: The runs' years are named if they have no more different spans than this.
_MOST_SPANS = 3
#: Runs with fewer years show only large differences.
_FEW_YEARS = 10
#: A standard error leaves out slow variability, so a lead is clear only at this many.
_CLEAR_STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Summary:
    card: Card
    result: xr.Dataset
    metric: str

    # --- What was compared.

    @property
    def _years_of_runs(self) -> list[str]:
        return list(dict.fromkeys(span_of(run.years.values()) for run in self.card.runs.values()))

    @property
    def years_compared(self) -> str:
        observed = self.card.observations.years or "a climatology"
        spans = [span or "a climatology" for span in self._years_of_runs]
        if spans == [observed]:
            return observed
        return f"{' or '.join(spans) if len(spans) <= _MOST_SPANS else 'various'} against {observed}"

    @cached_property
    def compared(self) -> str:
        observations = self.card.observations
        regions = self.card.regions
        years = self._years_of_runs, [run.years.values() for run in self.card.runs.values()]
        if regions in (["global"], ["domain"]):
            return observations.describe(f"over {self.card.extent(regions[0])}", *years)
        grid = observations.template.domain.describe()
        where = f"in the {'regions' if len(regions) > 1 else 'region'} {listing(regions, MOST_NAMED)}"
        if observations.mask:
            where += f" of {grid} ({observations.mask} cells)"
        elif grid != "the globe":
            where += f" of {grid}"
        return observations.describe(where, *years)

    # --- The answer, and the rest.

    @property
    def _leads_with_score(self) -> bool:
        return self.metric == "score" and bool(self.card.ranking.order)

    @cached_property
    def answer(self) -> list[str]:
        observations = self.card.observations
        lines = self._without_observations() if observations.is_baseline else self._with_observations()
        if observations.fields_left_out:
            lines.append(
                f"This leaves out {observations.fields_left_out}, which could not be compared in every run."
            )
        return lines

    def _without_observations(self) -> list[str]:
        if not self.others:
            return [f"{self.card.baseline} is the baseline, and there is no other run."]
        alike = [run for run, p in self.by_run("p_differs").items() if p > SIGNIFICANCE_LEVEL]
        return [*self._climates(), *self._if_short(alike)]

    def _with_observations(self) -> list[str]:
        if self._leads_with_score:
            return [*self.card.ranking.summary(), *self._disagreement(), *self._against_all_products()]
        unclear = self._with_verdict("rmse_index_verdict", 0)
        # A run that is neither better nor worse must not be taken for unchanged.
        differs = any(self.by_run("p_differs")[run] <= SIGNIFICANCE_LEVEL for run in unclear)
        return [
            *self._by_index(),
            *self._largest_changes(),
            *self._if_short(unclear),
            *(self._climates() if differs else []),
            *self._disagreement(),
            *self._by_score_alone(),
            *self._against_all_products(),
        ]

    @property
    def rest(self) -> list[str]:
        observations = self.card.observations
        of_sections = " Sections are weighted by mass." if observations.template.sections else ""
        if observations.is_baseline:
            return [*self._sources_of_tests(), f"A change is run minus baseline.{of_sections}"]
        weights = self.result["field_weight"].to_series()
        climates = [line for line in self._climates() if line not in self.answer]
        score = [] if self._leads_with_score else self._score_in_brief()
        lines = [*climates, *score, *self._spread_of_products(), *self._sources_of_tests()]
        index = (
            "Each RMSE is divided by the observed spatial standard deviation. The RMSE index is their "
            f"geometric mean{self._without_year}. Lower is better."
        )
        if (weights != 1).any():
            each = (f"{name} {weight:g}" for name, weight in weights.items())
            index += f" Its weights are {listing(each, MOST_NAMED)}."
        lines.append(f"{index} Bias is run minus observed.{of_sections}")
        if self._leads_with_score:
            return [*lines, *self._by_index(), *self._details_of_score()]
        return lines

    @property
    def _without_year(self) -> str:
        return ", excluding annual means" if counted_seasons(self.card.seasons) != self.card.seasons else ""

    def _details_of_score(self) -> list[str]:
        return [
            *shares_in_words(self.result["score_share"].values, self.card.observations.fields),
            f"{SCORE_EXPLAINED} The overall score is the root mean square over fields, seasons and "
            f"regions{self._without_year}.",
        ]

    @property
    def _the_score(self) -> str:
        """Its name, with the fields that it is of if they are not all."""
        observations = self.card.observations
        scored = [name for name in observations.fields if name in observations.recorded]
        return "the score" if scored == observations.fields else f"the score of {listing(scored, 4)} alone"

    @property
    def _scored_pair(self) -> list[str]:
        """The run and the baseline, if there are just those two and both have a score."""
        pair = [*self.others, str(self.card.baseline)]
        return pair if len(pair) == 2 and set(pair) <= set(self.card.ranking.order) else []

    def _score_in_brief(self) -> list[str]:
        """For when the RMSE index leads."""
        ranking = self.card.ranking
        if not ranking.order:
            return []
        runs = self._scored_pair or dict.fromkeys([ranking.order[0], ranking.order[-1]])
        values = [f"{ranking.values[run]:.3g} for {self._short[run]}" for run in runs]
        if self._scored_pair:
            change = ranking.against_baseline[self.others[0]]
            test = "" if np.isnan(change.verdict) else f" ({p_in_words(change.p)})"
            text = f"is {' and '.join(values)}{test}"
        elif len(values) > 1:
            text = f"ranges from {' to '.join(values)}"
        else:
            if_perfect = self.by_run("overall_score_floor")[ranking.order[0]]
            text = f"is {values[0]}, and would be about {if_perfect:.2g} for a perfect model"
        return [f"As a second measure, {self._the_score} {text}. {SCORE_EXPLAINED}"]

    @property
    def answer_rests_on_score(self) -> bool:
        if self.card.observations.is_baseline:
            return False
        return self._leads_with_score or bool(self._disagreement() or self._by_score_alone())

    @cached_property
    def _short(self) -> dict[str, str]:
        return dict(zip(self.card.runs, shorten(list(self.card.runs))))

    def named(self, runs: Iterable[str], most: int = 4) -> str:
        return listing([self._short[run] for run in runs], most)

    def by_run(self, name: str) -> dict[str, float]:
        return dict(zip(self.card.runs, self.result[name].values.tolist()))

    def in_index(self, values: xr.DataArray) -> xr.DataArray:
        """In the fields and seasons that count toward the RMSE index."""
        return values.isel(season=values["in_overall"].values, field=values["field_weight"].values > 0)

    @property
    def others(self) -> list[str]:
        """The runs that are compared with a baseline."""
        baseline = self.card.baseline
        return [] if baseline is None else [run for run in self.card.runs if run != baseline]

    @cached_property
    def _order(self) -> list[str]:
        """The runs that have a rank by the RMSE index, the best first."""
        ranks = self.by_run("rmse_rank")
        return sorted((run for run, rank in ranks.items() if np.isfinite(rank)), key=ranks.__getitem__)

    def _by_index(self) -> list[str]:
        if not self._order:
            return ["No run has an RMSE index, since each lacks some field, season or region that counts."]
        compared = [run for run in self._order if run in self.others and self.card.baseline in self._order]
        if len(self.others) == len(compared) == 1:
            return [self._one_against_baseline(compared[0])]
        lines = [self._lowest_index(), *([self._each_against_baseline(compared)] if compared else [])]
        if unranked := self.named(self.card.on_other_cells):
            lines.append(
                f"The index of {unranked} covers other cells, so it has no rank or verdict. To compare all "
                "runs on the same cells, give a --mask."
            )
        return lines

    def _lowest_index(self) -> str:
        indices = self.by_run("rmse_index")
        errors = self.by_run("rmse_index_se")
        best, *others = self._order
        value = f"{indices[best]:.3g}"
        if not others:
            error = f", with a standard error of {errors[best]:.2g}" if np.isfinite(errors[best]) else ""
            return f"{self._short[best]} has an RMSE index of {value}{error}."
        worst = others[-1]
        text = (
            f"{self._short[best]} has the lowest RMSE index, {value}, and {self._short[worst]} the highest, "
            f"{indices[worst]:.3g}."
        )
        close = [
            run
            for run in others
            if indices[run] - indices[best] < _CLEAR_STANDARD_ERRORS * np.hypot(errors[run], errors[best])
        ]
        if close and self.card.baseline is None:  # a baseline has tests of its own
            text += f" The lead over {self.named(close)} may be internal variability."
        return text

    def _one_against_baseline(self, run: str) -> str:
        own = self.result.sel(run=run)
        name = self._short[run]
        baseline = self._short[str(self.card.baseline)]
        change = own["rmse_index_change"].item()
        p = own["p_rmse_index"].item()
        verdict = own["rmse_index_verdict"].item()
        if np.isnan(change):
            return f"{name} has an RMSE index of {own['rmse_index'].item():.3g}, and {baseline} one of zero."
        text = f"The RMSE index of {name} is {lower_or_higher(change, f'that of {baseline}')}"
        if verdict in (BETTER, WORSE):
            word = "better" if verdict == BETTER else "worse"
            text = f"{name} is {word} than {baseline}. {text} ({p_in_words(p)})."
        elif verdict == 0:
            text = f"{name} is neither clearly better nor worse. {text}"
            text += f", which may be internal variability ({p_in_words(p)})." if change else "."
        else:
            text += "."
        return f"{text}{self._tally(own)}" if change else text

    def _tally(self, run: xr.Dataset) -> str:
        """Its last two numbers are those of the columns "better" and "worse"."""
        changes = self.in_index(run["rmse_change"]).values
        if (count := int(np.isfinite(changes).sum())) < 2:
            return ""
        text = (
            f" Of {count:,} combinations of field, season and region{self._without_year}, the RMSE fell in "
            f"{(changes < 0).sum():,} and rose in {(changes > 0).sum():,}."
        )
        verdicts = self.in_index(run["rmse_verdict"])
        if not (tested := int(verdicts.count())):
            return text
        better, worse = (int((verdicts == verdict).sum()) for verdict in (BETTER, WORSE))
        found = f"by more than internal variability, it fell in {better:,} and rose in {worse:,}"
        if not better + worse:
            found = "no single change exceeds internal variability"
        if tested >= count:
            return f"{text} {found.capitalize()}."
        fields = listing(verdicts["field"].values[verdicts.notnull().any(["season", "region"])], 4)
        return f"{text} Only {tested:,} could be tested, in {fields}: {found}."

    def _largest_changes(self) -> list[str]:
        """Of all that the tables show, so annual means count here."""
        runs = [run for run in self.others if run not in self.card.on_other_cells]
        if not runs or (changes := self.result["rmse_change"].sel(run=runs)).count() < 2 * len(runs):
            return []
        by_place = changes.to_series()
        said: list[str] = []
        for word, sign in (("fall", -1), ("rise", 1)):
            place = (sign * by_place).idxmax()
            if sign * by_place[place] <= 0:
                continue
            run, field, *within = place
            size = size_in_per_cent(by_place[place])
            text = f"The largest {word}{'' if said else ' in RMSE'} is {size}, in {field}"
            if len(self.others) > 1:
                text += f" of {self._short[run]}"
            if named := [name for name, count in zip(within, changes.shape[2:]) if count > 1]:
                text += f" ({', '.join(named)})"
            is_unclear = self.result["rmse_verdict"].loc[place] == 0
            said.append(f"{text}, which may be internal variability." if is_unclear else f"{text}.")
        return [" ".join(said)] if said else []

    def _each_against_baseline(self, runs: list[str]) -> str:
        verdicts = self.by_run("rmse_index_verdict")
        changes = self.by_run("rmse_index_change")
        lower, no_lower = "lower, without a test", "no lower, without a test"
        groups: dict[str, list[str]] = {words: [] for words in (*VERDICTS.values(), lower, no_lower)}
        for run in runs:
            groups[VERDICTS.get(verdicts[run], lower if changes[run] < 0 else no_lower)].append(run)
        baseline = self._short[str(self.card.baseline)]
        said = verdicts_in_words(groups, self.named)
        return f"Each run's RMSE index is compared with that of the baseline, {baseline}: {said}"

    def _disagreement(self) -> list[str]:
        by_score = [run for run in self.card.ranking.order if run not in self.card.on_other_cells]
        if not (by_score and self._order):
            return []
        found = []
        if len(self.others) != 1 and by_score[0] != self._order[0]:
            first = [self._short[order[0]] for order in (self._order, by_score)]
            found.append(f"the index puts {first[0]} first, and the score {first[1]}")
        if self.others and self.card.baseline in self._order:
            by_index = self.by_run("rmse_index_change")
            scores = self.by_run("overall_change")
            for sign, index, score in ((BETTER, "falls", "rises"), (WORSE, "rises", "falls")):
                if runs := [run for run in self._order if sign * by_index[run] > 0 > sign * scores[run]]:
                    found.append(
                        f"from the baseline to {self.named(runs)}, the index {index} but the score {score}"
                    )
        if not found:
            return []
        return [
            f"The RMSE index and {self._the_score} disagree: {'; '.join(found)}. The score gives most weight "
            "to errors that are large beside the interannual variability."
        ]

    def _with_verdict(self, name: str, verdict: int) -> list[str]:
        return [run for run in self.others if self.by_run(name)[run] == verdict]

    def _if_short(self, runs: list[str]) -> list[str]:
        """For runs in which a test found no change."""
        labels = [*runs, str(self.card.baseline)] if runs else []
        lengths = [max(years.size for years in self.card.runs[run].years.values()) for run in labels]
        shortest = min(filter(None, lengths), default=_FEW_YEARS)  # a climatology has none
        return (
            [f"With {counted(shortest, 'year')}, only a large change would show."]
            if shortest < _FEW_YEARS
            else []
        )

    def _judged_by_score_alone(self, verdict: int) -> list[str]:
        by_index = self._with_verdict("rmse_index_verdict", verdict)
        return [run for run in self._with_verdict("overall_verdict", verdict) if run not in by_index]

    def _by_score_alone(self) -> list[str]:
        """The score's test pools many patterns, so it may find a change that the index's test cannot."""
        said = [
            f"{self.named(runs)} {'is' if len(runs) == 1 else 'are'} {VERDICTS[verdict]}"
            for verdict in (BETTER, WORSE)
            if (runs := self._judged_by_score_alone(verdict))
        ]
        if not said:
            return []
        text = f"By {self._the_score}, {' and '.join(said)} than the baseline, beyond internal variability"
        if self._scored_pair:
            text += f" ({p_in_words(self.card.ranking.against_baseline[self.others[0]].p)})"
        return [f"{text}. That test weighs the errors differently, so it can find what the others miss."]

    def _against_all_products(self) -> list[str]:
        if not (self.others and self.card.assessor.products):
            return []
        counted_part = self.result[["robust", "rmse_change"]].isel(season=self.result["in_overall"].values)
        others = counted_part.sel(run=self.others)
        fell = others["robust"].where(others["rmse_change"] < 0).to_series().dropna()
        falls = [(name, season, holds) for (_, name, season, _), holds in fell.items()]
        return [falls_against_products(falls)] if falls else []

    def _spread_of_products(self) -> list[str]:
        """In the first season and region that each field has several in."""
        said = []
        for name in self.card.observations.fields:
            own = self.result.sel(field=name)
            spreads = own["reference_spread"].to_series().dropna()
            if spreads.empty:
                continue
            season, region = spreads.index[0]
            errors = own["rmse_by_reference"].sel(season=season, region=region).dropna("reference", how="all")
            labels = [own["field_reference"].item(), *errors["reference"].values.tolist()]
            where = f"{season}, {region}" if len(self.card.regions) > 1 else season
            size = f"{spreads.iloc[0]:.3g} {own['field_units'].item()}".strip()
            said.append(f"{name} ({listing(dict.fromkeys(labels))}) by {size} in {where}")
        if not said:
            return []
        return [f"The products differ, as an RMS: {'; '.join(said)}. The first of each is the reference."]

    def _climates(self) -> list[str]:
        """Whether the runs have the baseline's climate."""
        if not self.others:
            return []
        baseline = self._short[str(self.card.baseline)]
        p_values = {run: p for run, p in self.by_run("p_differs").items() if np.isfinite(p)}
        if not p_values:
            runs = self.named(self.others)
            untested = f"Whether the climate of {runs} differs from that of {baseline} cannot be tested."
            return [untested] if self.card.observations.is_baseline else []

        differing = [
            run for run in sorted(p_values, key=p_values.__getitem__) if p_values[run] <= SIGNIFICANCE_LEVEL
        ]
        by_field = self.result["p_field_differs"].min("run").to_series().sort_values(kind="stable")
        fields = listing(by_field.index[by_field <= SIGNIFICANCE_LEVEL], MOST_NAMED)
        tested = self._tested_fields
        but = f", but only {listing(tested, 4)} of the {by_field.size} fields could be tested"
        but *= len(tested) < by_field.size
        if len(p_values) > 1:
            count = f"{len(differing)} of {len(p_values)} runs"
            which = f" ({self.named(differing)}), in {fields}" if differing else ""
            return [f"The climate differs from that of {baseline} in {count}{which}{but}."]
        ((run, p),) = p_values.items()
        subject = f"The climate of {self._short[run]}"
        if differing:
            return [f"{subject} differs from that of {baseline} ({p_in_words(p)}), in {fields}{but}."]
        return [f"{subject} cannot be told from that of {baseline} ({p_in_words(p)}){but}."]

    @property
    def _tested_fields(self) -> list[str]:
        return self.result["field"].values[self.result["p_field_differs"].notnull().any("run")].tolist()

    def _fields_by_source(self, source: str) -> list[str]:
        return self.result["field"].values[self.result["variability_source"].values == source].tolist()

    def _sources_of_tests(self) -> list[str]:
        words = {
            "variability": "--variability",
            "observations": "the observations",
            "runs": "the runs' own years",
        }
        by_source = {
            text: names for source, text in words.items() if (names := self._fields_by_source(source))
        }
        if not (self.others and by_source):
            return []
        if len(by_source) > 1:
            parts = (f"{text} for {listing(names)}" for text, names in by_source.items())
            return [f"The tests take the internal variability from {', and from '.join(parts)}."]
        ((source, names),) = by_source.items()
        if names == self.card.observations.fields:
            return [f"The tests take the internal variability from {source}."]
        return [f"Only {listing(names)} {'is' if len(names) == 1 else 'are'} tested, using {source}."]

    def note_score(self, notes: Notes, assumed_years: int) -> None:
        """If the index leads, details wait for -v, and only the verdicts that are told draw a warning."""
        ranking = self.card.ranking
        if self._leads_with_score or not ranking.order:
            ranking.note_caveats(notes, assumed_years)
            return
        told = [*self._scored_pair, *self._judged_by_score_alone(BETTER), *self._judged_by_score_alone(WORSE)]
        ranking.note_caveats(notes, assumed_years, told)
        notes.note(f"of {self._the_score}: {' '.join([*ranking.summary(), *self._details_of_score()])}")
