"""`make mutate` runs outside these tests, so they only keep its mistakes up to date with the source."""

import ast

import pytest

from tests.support import ROOT
from validation.known_mistakes import KNOWN_MISTAKES
from validation.mutations import known_mutation, possible_mutations


@pytest.mark.parametrize("mistake", KNOWN_MISTAKES, ids=lambda mistake: mistake[1])
def test_each_known_mistake_can_still_be_made(mistake):
    source = (ROOT / mistake[0]).read_bytes()
    assert ast.dump(ast.parse(known_mutation(*mistake).applied_to(source))) != ast.dump(ast.parse(source))


def test_each_random_mutation_is_other_valid_code():
    path = "climstat/engine/uncertainty.py"
    source = (ROOT / path).read_bytes()
    trees = [ast.dump(ast.parse(mutation.applied_to(source))) for mutation in possible_mutations(path)]
    assert len(trees) > 50
    assert ast.dump(ast.parse(source)) not in trees
