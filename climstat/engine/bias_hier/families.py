"""Families of related models, found from the patterns of their biases.

The distance between two runs is the area-weighted RMS of their difference, without its area mean. An offset
is one number, in which unrelated models often agree by chance.

Ensemble members of one model are joined first, by scales that do not depend on the rest of the ensemble.
Only then does the ensemble tell how far apart unrelated models are, since members would shrink that distance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climstat.engine.mcmc.chains import evenly_chosen

#: Members lie within so many times the distance that independent years would give. Serial correlation takes
#: the NCAR members to 1 or 2, and ten years of the closest CMIP5 models of two centres give over 3.
_MEMBERS_WITHIN = 2.5
#: In a shorter run, internal variability can hide the difference between two models.
FEWEST_YEARS = 10
#: Near copies differ by less than this share of their bias. Thirty-year means of the NCAR members differ by
#: 0.06 to 0.2 of it, and CMIP5 models of two centres by 0.24 or more.
_NEAR_COPY = 0.2
#: Related models lie within this share of the distance between unrelated ones, so that they share half of
#: the variance of their own parts. Chosen on temperature in the tropical Atlantic, where a larger share
#: gains little coverage, and groups the models of different centres.
RELATED_WITHIN = 0.7
#: An ensemble in which relatives are found has more distant ones too, which are not. Chosen on the same
#: region, so that halves of the CMIP5 models, split by centre, agree as often as their intervals claim.
_MISSED_RELATIVES = 0.75
#: It takes two further models to tell whether a pair is closer than unrelated models would be.
FEWEST_TO_COMPARE = 4
#: A pair is compared with at most so many others, since the cost grows with the square of their number.
_MOST_COMPARED = 40

Groups = list[list[int]]


@dataclass(frozen=True)
class Families:
    index: np.ndarray
    """The number of each run's family. Families are numbered in the order of their first runs."""
    shares: np.ndarray
    """Of each run in each family's mean, as (family, run). Members of one model split that model's share."""
    distances: np.ndarray
    """As (run, run)."""
    models: int
    """How many models the runs come from, once members are joined."""
    all_alike: bool
    """Whether even the families are typically as close as near copies."""
    share_joined: float
    """By how much the search for relatives lowered the count of the models and the given families."""

    @classmethod
    def separate(cls, biases: np.ndarray, areas: np.ndarray) -> "Families":
        """Each of the (run, cell) biases is a family of its own."""
        runs = len(biases)
        distances = np.sqrt(_squared_distances(_pattern_products(biases, areas)))
        return cls(np.arange(runs), np.eye(runs), distances, runs, all_alike=False, share_joined=0.0)

    @property
    def count(self) -> int:
        return len(self.shares)

    @property
    def design_effect(self) -> float:
        """The factor by which relatives that were missed raise the variance of the families' mean."""
        return 1 + _MISSED_RELATIVES * self.share_joined

    @property
    def share_of_run(self) -> np.ndarray:
        """In its own family."""
        return self.shares.sum(axis=0)


def find_families(
    biases: np.ndarray, areas: np.ndarray, sampling_variance: np.ndarray, given: Sequence[Sequence[int]] = ()
) -> Families:
    """Group (run, cell) biases, whose cells have ``areas`` that sum to 1.

    ``sampling_variance`` is the area mean of the variance of each run's time mean, were its years
    independent; it is NaN where unknown. The ``given`` families stay whole and apart, and others may join.
    """
    runs = len(biases)
    products = _pattern_products(biases, areas)
    squares = _squared_distances(products)
    given_as = np.full(runs, -1)
    for number, family in enumerate(given):
        given_as[list(family)] = number

    as_members = _member_distances(squares, products.diagonal(), sampling_variance)
    members = _linked([[run] for run in range(runs)], as_members, given_as)
    in_model = _equal_shares(members, runs)
    model_given_as = np.array([given_as[group].max() for group in members])
    model_squares = _squared_distances(in_model @ products @ in_model.T)

    start = [np.flatnonzero(model_given_as == number).tolist() for number in range(len(given))]
    start += [[int(model)] for model in np.flatnonzero(model_given_as < 0)]
    related = _linked(start, relative_distances(model_squares) / RELATED_WITHIN, model_given_as)
    shares = _equal_shares(related, len(members)) @ in_model
    all_alike = _are_near_copies(shares @ products @ shares.T)
    share_joined = 1 - len(related) / len(start)
    return Families(shares.argmax(axis=0), shares, np.sqrt(squares), len(members), all_alike, share_joined)


def relative_distances(squares: np.ndarray) -> np.ndarray:
    """Each pair's distance over that expected of unrelated models, from the (model, model) squared distances.

    The expected square is the ensemble's median, or less for two models that both lie near the common bias.
    If i, j, k and l depart from it independently, d²ᵢⱼ = d²ᵢₖ + d²ⱼₗ − d²ₖₗ whatever the sizes of their
    departures. So the median of that sum over the other models k and l is taken, where it is smaller.
    """
    models = len(squares)
    relative = np.full(squares.shape, np.inf)
    if models < FEWEST_TO_COMPARE:
        return relative
    pairs = np.triu_indices(models, 1)
    typical = np.median(squares[pairs])
    # By their mean distance, so that the choice among many does not depend on the models' order.
    compared = np.argsort(squares.sum(axis=0))[evenly_chosen(models, _MOST_COMPARED)]
    for i, j in zip(*pairs):
        others = compared[(compared != i) & (compared != j)]
        sums = squares[i, others, None] + squares[j, others] - squares[np.ix_(others, others)]
        of_distinct = sums[~np.eye(others.size, dtype=bool)]
        expected = min(typical, np.sort(of_distinct)[(of_distinct.size - 1) // 2])
        if expected > 0:
            relative[i, j] = relative[j, i] = np.sqrt(squares[i, j] / expected)
    return relative


def _pattern_products(biases: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The covariances in space, as (run, run)."""
    patterns = (biases - (biases @ areas)[:, None]) * np.sqrt(areas)
    return patterns @ patterns.T


def _squared_distances(products: np.ndarray) -> np.ndarray:
    sizes = products.diagonal()
    return np.maximum(sizes[:, None] + sizes - 2 * products, 0)


def _member_distances(squares: np.ndarray, sizes: np.ndarray, sampling_variance: np.ndarray) -> np.ndarray:
    """Distances as a share of the largest at which two runs count as members of one model.

    Members differ by internal variability alone. Or else they are near copies: they differ by little beside
    their biases, whose mean squares are ``sizes``, and beside their distance from some other run.
    """
    by_variability = _MEMBERS_WITHIN**2 * (sampling_variance[:, None] + sampling_variance)
    scale = np.minimum(sizes, squares.max(axis=0))
    limit = np.fmax(by_variability, _NEAR_COPY**2 * np.minimum(scale[:, None], scale))
    return np.sqrt(np.divide(squares, limit, out=np.full(squares.shape, np.inf), where=limit > 0))


def _are_near_copies(products: np.ndarray) -> bool:
    if len(products) < 2:
        return False
    typical = np.median(_squared_distances(products)[np.triu_indices(len(products), 1)])
    return bool(typical < _NEAR_COPY**2 * np.median(products.diagonal()))


def _linked(start: Groups, distances: np.ndarray, given_as: np.ndarray) -> Groups:
    """Average linkage: join the closest two groups, while the mean distance between their items is below 1.

    Items of two given families are never joined. ``given_as`` is negative for an item of none.
    """
    is_given = given_as >= 0
    kept_apart = is_given[:, None] & is_given & (given_as[:, None] != given_as)
    distances = np.where(kept_apart, np.inf, distances)
    groups = [list(group) for group in start]
    between = np.array([[distances[np.ix_(one, other)].mean() for other in groups] for one in groups])
    np.fill_diagonal(between, np.inf)
    while between.min() < 1:
        first, second = np.unravel_index(between.argmin(), between.shape)
        sizes = [len(groups[first]), len(groups[second])]
        between[first] = between[:, first] = np.average(between[[first, second]], axis=0, weights=sizes)
        between[second] = between[:, second] = np.inf
        groups[first] += groups[second]
        groups[second] = []
    return sorted(sorted(group) for group in groups if group)


def _equal_shares(groups: Groups, items: int) -> np.ndarray:
    """As (group, item)."""
    shares = np.zeros((len(groups), items))
    for row, group in zip(shares, groups):
        row[group] = 1 / len(group)
    return shares
