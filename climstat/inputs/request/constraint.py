"""The ranges that `tune` keeps to: --bounds for a parameter, and --constrain for a field's area mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from climstat.common.parsing import parse_assignment, parse_named_range, parse_numbers
from climstat.errors import ClimstatError
from climstat.inputs.request.variable import Variable


def parse_bounds(text: str) -> tuple[str, tuple[float, float]]:
    name, limits = parse_assignment(text)
    low, high = parse_numbers(limits, "LOW:HIGH", ":")
    return name, (low, high)


@dataclass(frozen=True)
class ConstraintRequest:
    variable: Variable
    low: float
    high: float

    @classmethod
    def parse(cls, text: str) -> "ConstraintRequest":
        """Read ``NAME=LOW:HIGH``. The name is as in --var, or a sum. Either end may be left open.

        >>> request = ConstraintRequest.parse("rsut+rlut=:340")
        >>> request.variable.name, len(request.variable.summands), request.low, request.high
        ('rsut+rlut', 2, -inf, 340.0)
        """
        name, low, high = parse_named_range(text)
        variable = Variable.parse(name)
        if len(variable.spellings) == 1 and re.search("[+-]", variable.name):
            variable = replace(variable, spellings=variable.spellings * 2)
        return cls(variable, low, high)

    def among(self, tuned: Sequence[Variable]) -> "ConstraintRequest":
        """A plain name of a tuned field means that field. Any other field needs a name of its own."""
        variable = self.variable
        by_name = {each.name: each for each in tuned}
        is_plain = set(variable.spellings) == {variable.name} and not variable.level_hpa
        if variable in tuned or (is_plain and variable.name in by_name):
            return replace(self, variable=by_name[variable.name])
        if variable.level_hpa:
            variable = replace(variable, name=f"{variable.name}{variable.level_hpa:g}")
        if by_name.get(variable.name, variable) != variable:
            raise ClimstatError(
                f"--constrain defines {variable.name} otherwise than the field that is tuned under that name",
                f"Give it another name; or, for the tuned field, write --constrain {variable.name}=LOW:HIGH",
            )
        return replace(self, variable=variable)
