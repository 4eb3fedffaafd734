"""Levels whose coefficients the draws do not hold, given all the seen curves that share them.

A new level is open. So is a fitted one under a point estimate, which has only its mean. Open levels
that curves tie together form a cluster. Its coefficients are A a for a standard normal a, which is
one vector if modes couple the axes, and otherwise one for each axis.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
from einops import rearrange
from jax import Array
from jaxtyping import Float, Int

from wgpfr_bayes import linalg
from wgpfr_bayes.compilation import SMALL, compiled
from wgpfr_bayes.model.grid import Grid
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.terms.term import Placed
from wgpfr_bayes.results.predict.curve_rows import Coefficients, CurveRows
from wgpfr_bayes.results.predict.smoother import Smoother
from wgpfr_bayes.shapes import Values

WEIGHT_STEPS = 6
BATCH_NUMBERS = 4_000_000


class Link(NamedTuple):
    """A curve's open level: the position of its term, its code, and the curve's columns."""

    term: int
    level: Hashable
    columns: Float[np.ndarray, " count"]

    @property
    def node(self) -> tuple[int, Hashable]:
        return self.term, self.level


class Witness(NamedTuple):
    """A curve with seen points. Its coefficients are zero for its open levels."""

    seen: CurveRows
    coefficients: Coefficients
    values: Values
    links: list[Link]


class LevelPriors:
    """For each draw and term, the A of one level."""

    def __init__(self, model: Model, draws: Values) -> None:
        self.model, self._draws = model, draws
        self.blocks = 1 if model.spec.rank else model.chart.manifold.dim
        self._products = WeakKeyDictionary[CurveRows, np.ndarray]()

    def count(self, term: int) -> int:
        """The length of one level's a."""
        model, modes = self.model, self.model.structure.modes
        rank = modes[term + 1].rank if modes else 0
        return len(model.further[term].labels) * model.block_size + rank

    def loadings(
        self, links: Sequence[Link], draws: Int[np.ndarray, " picks"]
    ) -> Float[np.ndarray, "picks members dim size"]:
        """What each entry of these levels' a adds to a curve, on the scaled axes."""
        model, parts = self.model, []
        for term, _, columns in links:
            root = np.einsum("sgikj,i->sjgk", self._roots[term][draws], columns)
            root = root[:, :, model.channels.axis_groups]
            if model.spec.rank:
                apart = np.einsum("sjak,ab->sjbak", root, np.eye(root.shape[2]))
                modes = self._draws[model.structure.modes[term + 1].name][draws]
                modes = model.channels.to_axes(np.einsum("srcik,i->srkc", modes, columns)).mT
                root = np.concatenate([rearrange(apart, "s j b a k -> s (j b) a k"), modes], axis=1)
            parts.append(root)
        return np.concatenate(parts, axis=1)

    def products(
        self, witness: Witness, draws: Int[np.ndarray, " picks"]
    ) -> Float[np.ndarray, "picks blocks members members"]:
        """Of a curve's residuals and its levels' loadings. Those of a point estimate are kept."""
        seen, coefficients, values, links = witness
        if seen in self._products:
            return self._products[seen]
        loadings = seen.along(self.in_frame(self.loadings(links, draws)))
        vectors = np.concatenate([seen.residuals(coefficients[draws])[:, None], loadings], axis=1)
        found = Smoother(seen, {name: v[draws] for name, v in values.items()}).products(vectors)
        if len(coefficients) == 1:
            self._products[seen] = found
        return found

    def in_frame(self, scaled: Float[np.ndarray, "*any dim size"]) -> np.ndarray:
        return np.asarray(self.model.channels.from_axes(scaled.mT)).mT

    @cached_property
    def _roots(self) -> list[Float[np.ndarray, "draws groups count size _"]]:
        result = []
        for each in self.model.further:
            values = {p.name: self._draws[p.name] for p in each.parameters}
            roots = np.asarray(_roots(each, values, self.model.grid))
            result.append(rearrange(roots, "s g (i k) j -> s g i k j", i=len(each.labels)))
        return result


@compiled(SMALL, static=(0,))
def _roots(placed: Placed, draws: Values, grid: Grid) -> Array:
    return jax.lax.map(lambda values: linalg.inverse_root(placed.precision(values, grid)), draws)


@dataclass(frozen=True, eq=False)
class Cluster:
    """The posterior of a: its mean, and a root of its covariance.

    Attributes:
        places: The entries of each level.
        number: It seeds the samples.
    """

    priors: LevelPriors
    places: dict[tuple[int, Hashable], np.ndarray]
    mean: Float[np.ndarray, "draws blocks count"]
    root: Float[np.ndarray, "draws blocks count count"]
    number: int

    @classmethod
    def of(
        cls,
        priors: LevelPriors,
        nodes: Sequence[tuple[int, Hashable]],
        witnesses: Sequence[Witness],
        draws: int,
        number: int,
    ) -> "Cluster":
        ends = np.cumsum([priors.count(term) for term, _ in nodes])
        places = dict(zip(nodes, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        most = max([len(each.seen) * len(priors.model.anchor) for each in witnesses], default=0)
        batches = min(draws, 1 + draws * ends[-1] * most // BATCH_NUMBERS)
        parts = [
            _solved(priors, places, witnesses, part, ends[-1])
            for part in np.array_split(np.arange(draws), batches)
        ]
        mean, root = map(np.concatenate, zip(*parts, strict=True))
        return cls(priors, places, mean, root, number)


def _solved(
    priors: LevelPriors,
    places: dict[tuple[int, Hashable], np.ndarray],
    witnesses: Sequence[Witness],
    draws: Int[np.ndarray, " picks"],
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """A curve with the products [[q, h'], [h, G]] adds w G to the precision and w h to the score.

    With heavy tails, each w is its mean given the expected sum of squares, found in a few turns.
    """
    weights, shape, evidence = priors.model.structure.weights, (len(draws), priors.blocks), []
    for witness in witnesses:
        values = {name: value[draws] for name, value in witness.values.items()}
        own = np.concatenate([places[link.node] for link in witness.links])
        size = len(witness.seen) * len(priors.model.anchor)
        evidence.append((priors.products(witness, draws), own, values, size))
    mean, covariance = np.zeros((*shape, count)), np.tile(np.eye(count), (*shape, 1, 1))
    if not witnesses:
        return mean, covariance
    for step in range(WEIGHT_STEPS if weights.vary else 1):
        precision, score = np.tile(np.eye(count), (*shape, 1, 1)), np.zeros_like(mean)
        for products, own, values, size in evidence:
            gram, pull, centre = products[..., 1:, 1:], products[..., 0, 1:], mean[..., own]
            second = covariance[..., own[:, None], own] + centre[..., None] * centre[..., None, :]
            squares = (
                products[..., 0, 0] - 2 * (pull * centre).sum(-1) + (gram * second).sum((2, 3))
            )
            w = weights.update(values, squares.sum(axis=1), size)[:, None, None] ** bool(step)
            precision[..., own[:, None], own] += w[..., None] * gram
            score[..., own] += w * pull
        covariance[:] = np.linalg.inv(precision)
        mean = (covariance @ score[..., None])[..., 0]
    return mean, np.linalg.inv(np.linalg.cholesky(precision)).mT


class LevelPosterior(NamedTuple):
    """What a curve's open levels add to its coefficients."""

    cluster: Cluster
    links: list[Link]

    @property
    def width(self) -> int:
        """The number of columns in a root of its covariance."""
        return min(self.cluster.mean.shape[2], self.cluster.priors.model.block_size)

    def members(self, draws: Int[np.ndarray, " picks"]) -> Float[np.ndarray, "picks _ dim size"]:
        """The mean, and then those columns. Without modes, each stands for one on every axis."""
        mean, root = self._on_axes(draws)
        root = np.asarray(np.linalg.qr(root.mT, mode="r")).mT
        return self._in_frame(np.concatenate([mean, root], axis=-1))

    def sample(
        self, draws: Int[np.ndarray, " picks"], repeats: int, seed: int
    ) -> Float[np.ndarray, "picks repeats dim size"]:
        mean, root = self._on_axes(draws)
        rng = np.random.default_rng([seed, 1, self.cluster.number])
        normals = rng.standard_normal((*root.shape[:2], root.shape[3], repeats))
        return self._in_frame(mean + root @ normals)

    def _on_axes(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and a root, as columns (picks, blocks, coefficients of a block, _)."""
        cluster, priors = self.cluster, self.cluster.priors
        own = np.concatenate([cluster.places[link.node] for link in self.links])
        loadings = priors.loadings(self.links, draws)
        loadings = rearrange(loadings, "s j (b a) k -> s b (a k) j", b=priors.blocks)
        mean, root = cluster.mean[:, :, own, None][draws], cluster.root[:, :, own][draws]
        return loadings @ mean, loadings @ root

    def _in_frame(self, columns: np.ndarray) -> np.ndarray:
        priors = self.cluster.priors
        size = priors.model.chart.phi.size
        return priors.in_frame(rearrange(columns, "s b (a k) j -> s j (b a) k", k=size))
