"""How many flows there are. The curves are cut into too many pieces, and pieces are joined.

The likelihood alone would cut one flow into its fast and its slow curves, since no real flow is
Gaussian. So two pieces stay apart only if there is a gap between them.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.cluster.hierarchy
import scipy.special
from jaxtyping import Float, Int

from wgpfr_bayes.flows.mixture import Flows, Summaries

LEAST_CURVES = 4
"""In a flow."""
CURVES_PER_PIECE, MOST_PIECES = 5, 40
LINKED_CURVES = 2000
"""The first pieces come from about so many curves at most."""
STEPS, STEPS_AFTER_JOINING = 12, 2


class Pair(NamedTuple):
    """Pairs are joined in their order: first those that are not `apart`, and the nearest first."""

    apart: bool
    cost: float
    first: int
    second: int


def single_flow(data: Summaries, steps: int = STEPS) -> Flows:
    size, variance = data.scores.shape[1], data.squares.sum() / data.counts.sum() or 1.0
    flows = Flows(data, np.zeros((1, size)), np.ones(1), variance * np.eye(size), 0.01 * variance)
    for _ in range(steps):
        flows = flows.improved(flows.chances, flows)
    return flows


def joined(whole: Flows, count: int | None) -> Flows:
    """`whole` is the single flow, in coefficients whose length is that of their curves."""
    flows = _settled(whole, _pieces(whole, count), whole, STEPS)
    while len(flows.means) > (count or 1):
        pair = min(_pairs(flows))
        if pair.apart and count is None:
            break
        chances = flows.chances.copy()
        chances[:, pair.first] += chances[:, pair.second]
        flows = _settled(flows, np.delete(chances, pair.second, 1), whole, STEPS_AFTER_JOINING)
    return _settled(flows, flows.chances, whole, STEPS)


def _pieces(whole: Flows, count: int | None) -> Float[np.ndarray, "curves pieces"]:
    """By Ward's linkage of the curves, each completed as all curves together suggest."""
    places = whole.completed[:, 0]
    some = places[:: -(-len(places) // LINKED_CURVES)]
    wanted = max(min(len(places) // CURVES_PER_PIECE, MOST_PIECES), 2 * (count or 2))
    wanted = max(min(wanted, len(places) // 2), count or 1)
    tree = scipy.cluster.hierarchy.ward(some)
    labels = scipy.cluster.hierarchy.cut_tree(tree, wanted)[:, 0]
    centres = np.array([some[labels == k].mean(axis=0) for k in range(wanted)])
    return np.eye(wanted)[np.sum((places[:, None] - centres) ** 2, axis=2).argmin(axis=1)]


def _settled(flows: Flows, chances: np.ndarray, whole: Flows, steps: int) -> Flows:
    """The first half of the steps keep these chances, while the spread adapts to them."""
    for step in range(steps):
        flows = flows.improved(chances if step < steps / 2 else flows.chances, whole)
    return flows


def _pairs(flows: Flows) -> list[Pair]:
    labels = flows.chances.argmax(axis=1)
    return [_pair(flows, labels, *each) for each in combinations(range(len(flows.means)), 2)]


def _pair(flows: Flows, labels: Int[np.ndarray, " curves"], first: int, second: int) -> Pair:
    """Each of their n curves has a place on the line from one mean to the other.

    Two Gaussians there, with each curve given to one, gain over a single Gaussian

        n (log(sd of all / sd within the two) - entropy of their shares).

    That is below zero for halves of a Gaussian, and zero for halves of an even spread. To be apart,
    it must outweigh two thirds of BIC's penalty for one more mean. All of it missed clear gaps
    among 30 curves.
    """
    members = np.flatnonzero((labels == first) | (labels == second))
    sides = labels[members] == second
    sizes = np.bincount(sides, minlength=2)
    if not sizes.all():
        return Pair(False, 0.0, first, second)
    line = flows.means[second] - flows.means[first]
    away = flows.estimates[members] - flows.means[first]
    # Both pieces must have curves that are long enough to tell, given how they vary by S.
    precisions = flows.precisions[members] @ line @ line
    seen = min(np.median(precisions[sides == side]) for side in (False, True)) + 1e-12
    pulls = flows.data.grams[members] @ line
    weights = np.maximum(pulls @ line, 1e-300)
    places = np.clip(np.sum(pulls * away, axis=1) / weights, -0.5, 1.5)
    # Each piece weighs by its number of curves, or that of the longer ones would alone decide.
    weights *= (sizes / np.bincount(sides, weights))[sides.astype(int)]
    within = max(np.average((places - sides) ** 2, weights=weights), 1 / seen)
    total = within + sides.var()
    entropy = scipy.special.entr(sizes / len(members)).sum()
    gain = len(members) * (np.log(total / within) / 2 - entropy)
    apart = gain > len(line) * np.log(len(members)) / 3 and sizes.min() >= LEAST_CURVES
    return Pair(bool(apart), float(sizes.prod() / len(members) * seen), first, second)
