"""Which fields a reference supplies, and which of its datasets each one comes from."""

from collections.abc import Sequence
from dataclasses import dataclass

from climstat.errors import ClimstatError
from climstat.inputs.describe import catalog
from climstat.inputs.describe.scan import field_names
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.variable import Variable
from climstat.inputs.variables.aliases import BY_ALIAS
from climstat.labels import listing
from climstat.notes import Notes
from climstat.parallel.tasks import Workers


@dataclass(frozen=True)
class Choice:
    """Where one field of the reference comes from."""

    variable: Variable
    position: int
    """Among the sources."""
    match: catalog.Match


def implied_variables(sources: Sequence[Source], others: Sequence[Source]) -> list[Variable]:
    """Without --var: the only field of each reference, or else of the first dataset that has just one."""
    names = [field_names(source) for source in sources]
    if all(len(own) == 1 for own in names):
        return [_by_last_part(path) for path in dict.fromkeys(own[0] for own in names)]
    for other in others:
        if len(own := field_names(other)) == 1:
            return [_by_last_part(own[0])]
    source, own = next((source, own) for source, own in zip(sources, names) if len(own) != 1)
    if not own:
        raise ClimstatError(
            f"{source}: no field with latitudes and longitudes", "See `climstat inspect` for why"
        )
    raise ClimstatError(f"{source}: it has several fields ({listing(own, 12)})", "Choose with --var NAME")


def _by_last_part(path: str) -> Variable:
    """A variable in a group goes by its own name alone."""
    name = path.rpartition("/")[2]
    return Variable(name, (name,))


def choose_sources(
    sources: Sequence[Source], variables: Sequence[Variable], notes: list[Notes], workers: Workers
) -> list[Choice]:
    """The first source with each field; a match by name beats one by alias or standard name."""
    found = [catalog.find(source, variables, workers) for source in sources]
    choices = []
    for variable, matches in zip(variables, zip(*found)):
        having = [Choice(variable, position, match) for position, match in enumerate(matches) if match]
        if not having:
            raise catalog.not_found(sources, variable)
        best = min(having, key=lambda choice: choice.match.rank // BY_ALIAS)
        choices.append(best)
        if len(having) > 1:
            notes[best.position].note(
                f"{variable.name} comes from here, though {len(having)} datasets have it"
            )
    for unused in sorted(set(range(len(sources))) - {choice.position for choice in choices}):
        notes[unused].warn("not used: every field comes from another dataset; to join files, use commas")
    return choices
