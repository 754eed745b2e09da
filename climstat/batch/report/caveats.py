"""The warnings of all results as caveats: each told once, as a sentence, with what it applies to.

It goes by a warning's form, not its words: a subject before a colon, and then clauses, of which the one
that names an option begins the remedy. Only the doubt about a verdict is put in plainer words.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from climstat.batch.report.content import Entry
from climstat.common.statistics import DOUBTFUL_VERDICT

_DOUBT_IN_PLAIN_WORDS = (
    "a run that the score calls better or worse may really be neither. The test gave a p-value of"
)
_SUBJECT = re.compile(r"([^\s:,]+(?:, [^\s:,]+)*): (.*)")
_FOLDERS = re.compile(r"(?<![^\s(=])/(?:[^\s/]+/)+(?=[^\s/])")
#: An option, or a command to be typed.
_OPTION = re.compile(r"(?<![\w-])--([a-z][a-z-]*)|`(?:climstat )?([^`]*)`")
_END_OF_CLAUSE = re.compile(r"[;.] ")
#: One that stands alone, unlike that of ``ua200``.
_NUMBER = re.compile(r"(?<![\w@.])\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")
_WORD = re.compile(r"[^\s,;:()]+")


def as_sentence(text: str, names: Collection[str] = ()) -> str:
    """With a full stop, and a capital unless it begins with a name. Options become the recipe's keys.

    >>> as_sentence("give /data/long.nc as --variability"), as_sentence("tas is flat", ["tas"])
    ('Give long.nc as “variability”.', 'tas is flat.')
    """
    text = _OPTION.sub(r"“\1\2”", _FOLDERS.sub("", text.strip()))
    first = text.partition(" ")[0].rstrip(",")
    if first.isalpha() and first.islower() and first not in names:
        text = text[0].upper() + text[1:]
    return text if text.endswith((".", "?")) or not text else f"{text}."


@dataclass
class Caveat:
    text: str
    """As the first result to have it gave it, without its subject."""
    source: Entry
    subjects: dict[str, None] = field(default_factory=dict)
    """The fields or files that it is about."""
    steps: dict[str, None] = field(default_factory=dict)
    runs: dict[str, None] = field(default_factory=dict)
    varies: bool = False
    """Whether other results have it with other numbers or runs."""
    is_of_run: bool = False
    """Whether it names its run, which may be the baseline of the result that has it."""
    names: Collection[str] = ()
    """Those of runs and fields, which keep their small letters."""

    @property
    def sentence(self) -> str:
        subjects = ", ".join(self.subjects)
        told = _without_remedy(self.text).replace(DOUBTFUL_VERDICT, _DOUBT_IN_PLAIN_WORDS)
        return as_sentence(f"{subjects}: {told}" if subjects else told, self.names)

    @property
    def remedy(self) -> str:
        """What could be changed in the recipe."""
        return as_sentence(self.text.removeprefix(_without_remedy(self.text))[2:], self.names)


def caveats_of(entries: Iterable[Entry], runs: Collection[str]) -> list[Caveat]:
    """Those that apply most widely come first. Warnings that differ only in numbers and runs are one."""
    found: dict[str, Caveat] = {}
    for entry in entries:
        for line in entry.details.get("warnings", "").splitlines() if entry.has_result else ():
            subjects, text = _split(line)
            about = [run for subject in subjects if (run := _run_named(subject, runs))]
            key = _NUMBER.sub("#", _WORD.sub(lambda word: "" if word[0] in runs else word[0], text))
            if key not in found:
                found[key] = Caveat(text, entry, is_of_run=bool(about), names={*runs, *entry.fields})
            caveat = found[key]
            caveat.varies |= _without_remedy(text) != _without_remedy(caveat.text)
            caveat.steps[entry.step] = None
            caveat.runs |= dict.fromkeys(about or [entry.run] * (not entry.pooled))
            caveat.subjects |= dict.fromkeys(own for own in subjects if not _run_named(own, runs))
    return sorted(found.values(), key=lambda caveat: (-len(caveat.steps), -len(caveat.runs)))


def _without_remedy(text: str) -> str:
    option = _OPTION.search(text)
    ends = list(_END_OF_CLAUSE.finditer(text, 0, option.start())) if option else []
    return text[: ends[-1].start()] if ends else text


def _split(line: str) -> tuple[list[str], str]:
    line = _FOLDERS.sub("", line)
    match = _SUBJECT.fullmatch(line)
    return (match[1].split(", "), match[2]) if match else ([], line)


def _run_named(subject: str, runs: Collection[str]) -> str:
    return next((name for name in (subject, subject.rpartition(".")[0]) if name in runs), "")
