"""Which figures the report shows together, and which first."""

from dataclasses import replace

from climstat.batch.report.content import Step
from climstat.batch.report.figures import grouped, most_relevant
from climstat.batch.report.ranking import Ranking
from tests.batch.report.synthetic import scored, with_index

KINDS = ["", "peers", "change-tas-new", "change-pr-new", "maps-tas-new", "sections-pr-new", "references"]
FIGURES = [".".join(filter(None, ("card", kind, "png"))) for kind in KINDS]


def test_a_fields_change_is_beside_its_other_maps():
    assert grouped(replace(scored("new", [2.0] * 100), figures=FIGURES)) == [
        ["card.png", "card.peers.png", "card.references.png"],
        ["card.maps-tas-new.png", "card.change-tas-new.png"],
        ["card.sections-pr-new.png", "card.change-pr-new.png"],
    ]


def test_the_figure_beside_a_verdict_is_of_a_field_that_bears_it_out():
    errors = [3.9] * 25 + [1.0] * 25 + [1.5] * 50  # tas changes most, but for the worse
    entry = replace(with_index(scored("new", [2.0] * 100, baseline="control"), errors), figures=FIGURES)
    ranking = Ranking(Step("card", "control"), [entry])
    assert most_relevant(ranking.standings[0]) == "card.change-pr-new.png"
    # A change from another baseline than today's is not shown.
    assert most_relevant(ranking.beside(entry, None)) == "card.maps-tas-new.png"
