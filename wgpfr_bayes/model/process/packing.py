"""Curves packed into rectangular arrays, so that curves with the same rows share a factor.

A pattern is a set of curves, its members, that have one covariance matrix. It takes one lane.
Patterns of similar size are padded into a block, and a large block is cut into chunks that bound
the memory.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from einops import rearrange
from jaxtyping import Float, Int

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.geometry.arrays import namespace
from wgpfr_bayes.geometry.base_curve import Functions
from wgpfr_bayes.model.process.channels import Lanes
from wgpfr_bayes.model.process.inputs import Inputs
from wgpfr_bayes.model.process.process import Process
from wgpfr_bayes.shapes import AnyArray, Values

CHUNK_NUMBERS = 20_000_000
MAX_BLOCKS = 4
WORTH_A_BLOCK = 1e6
"""Each block is compiled anew, so it has to save this much work, and a third of the rest."""
SOON_DONE = 1e8
"""Below this much work per gradient, compiling takes longer than finding a point estimate."""


class Block(NamedTuple):
    """Patterns of one size. Every array has a further leading axis of chunks.

    Attributes:
        members: Positions in `Members`. Padding is their number.
        first: One curve of each lane.
        rows: That curve's rows. Padding is the number of all rows.
        spare: By bundle, columns whose mean is zero whatever the coefficients are.
        modes: By bundle, what stands for the basis where only estimated modes need it.
    """

    inputs: Inputs
    basis: Float[AnyArray, "values k lanes"]
    members: Int[AnyArray, "members lanes"]
    first: Int[AnyArray, " lanes"]
    rows: Int[AnyArray, "rows lanes"]
    residuals: Lanes
    spare: list[Float[AnyArray, "values spare groups lanes"]]
    modes: Sequence[Float[AnyArray, "values fewer groups lanes"]] = ()

    def own(self, theta: Values) -> Values:
        """In one chunk, each lane's hyperparameters, from (curves or 1, groups, ...)."""
        return {n: v[jnp.minimum(self.first, len(v) - 1)] for n, v in theta.items()}


class Members(NamedTuple):
    """The members of all blocks in a row. Unless the layout reduces, they are the curves in order.

    Attributes:
        design: For each term, the weights of the concurrent factors.
        lane: Positions among the lanes of all blocks.
        place: Positions among the (chunks, members, lanes) of all blocks.
        counted: 1, or 0 for a curve that is left out or that rounding adds.
        counts: The number of counted curves in each lane.
        first: One curve of each lane.
    """

    design: Float[AnyArray, "members terms factors"]
    lane: Int[AnyArray, " members"]
    place: Int[AnyArray, " members"]
    counted: Float[AnyArray, " members"]
    counts: Float[AnyArray, " lanes"]
    first: Int[AnyArray, " lanes"]


class Layout:
    """Where each row goes. It outlasts a move of the anchors.

    Args:
        process: Its solver's costs decide the blocks.
        data: The curves.
        features: What the kernel reads.
        basis: The functions of time that go with the residuals, times each concurrent factor.
        separate: Give each curve its own lane.
        reduce: Replace a pattern's members by sufficient statistics where that is cheaper.
        rounded: If the work is small, do more of it so that similar data get the same shapes.

    Attributes:
        rows: For each block, the rows (chunks, lanes, members, rows). Padding is their number.
    """

    def __init__(
        self,
        process: Process,
        data: Observations,
        features: Float[np.ndarray, "rows features"],
        basis: Functions,
        *,
        separate: bool,
        reduce: bool,
        rounded: bool = False,
    ) -> None:
        self.data, self._features = data, features
        self._channels = channels = process.channels
        patterns = self._patterns(separate)
        lengths = np.array([data.lengths[members[0]] for members in patterns])
        counts = np.array([len(members) for members in patterns])
        terms, factors = data.design.shape[1], data.factors.shape[1]
        size = basis(data.times[:1]).shape[1] * channels.width * factors
        groups = sum(bundle.groups for bundle in channels.bundles)
        axes = max(bundle.axes for bundle in channels.bundles)

        def shape(chosen: np.ndarray) -> tuple[int, int]:
            values, count = int(lengths[chosen].max()) * channels.width, int(counts[chosen].max())
            if reduce and _reducible(values, axes, terms, count):
                return values, axes * terms + min(values, axes * count)
            return values, axes * count

        def work(chosen: np.ndarray, size: int = 0) -> float:
            values, columns = shape(chosen)
            return len(chosen) * groups * process.solver.work(values, columns + size)

        blocks = _buckets(work, [lengths, counts])
        self.work_given_coefficients = sum(work(chosen) for chosen in blocks)
        self.work_collapsed = sum(work(chosen, size) for chosen in blocks)
        self._rounded = rounded and self.work_collapsed < SOON_DONE
        longest = int(lengths.max()) * channels.width
        alone = len(data.ids) * groups * process.solver.work(longest, axes + size)
        if self._rounded and len(patterns) > 1 and alone < 2 * self.work_collapsed + WORTH_A_BLOCK:
            patterns, blocks = self._patterns(True), [np.arange(len(data.ids))]
            lengths, counts, reduce = data.lengths, np.ones(len(data.ids), int), False
        self.rows: list[np.ndarray] = []
        self._members, self._bases, self._reduces = [], [], []
        for chosen in blocks:
            values, columns = shape(chosen)
            remedy = "Use curves.resample() or a smaller basis"
            process.require_room(int(lengths[chosen].max()), "points", remedy, size)
            numbers = groups * process.solver.memory(values, columns + size) * len(chosen)
            chunks = min(len(chosen), -(-numbers // CHUNK_NUMBERS))
            members, rows = self._place([patterns[k] for k in chosen], chunks)
            first = rows[:, :, 0]
            distinct, inverse = np.unique(data.times.take(first, mode="clip"), return_inverse=True)
            phi = basis(distinct)[inverse] * (first < len(data.times))[..., None]
            phi = np.asarray(_gather(data.factors, first))[..., None] * phi[..., None, :]
            phi = phi.reshape(*first.shape, -1)
            self._reduces.append(reduce and _reducible(values, axes, terms, members.shape[2]))
            self._members.append(members)
            self.rows.append(rows)
            self._bases.append(np.moveaxis(channels.basis(phi), 1, -1))

    def pack(
        self,
        residuals: Float[AnyArray, "rows dim"],
        design: Float[AnyArray, "curves terms factors"],
        frames: Float[np.ndarray, "rows dim embedding"] | None,
    ) -> tuple[tuple[Block, ...], Members]:
        """Unless the layout reduces, the residuals and the design may be traced."""
        values, count = self._channels.to_axes(residuals), len(design)
        blocks, designs, counts = [], [design], []
        for k, (curves, rows) in enumerate(zip(self._members, self.rows, strict=True)):
            first, parts = rows[:, :, 0], self._channels.to_lanes(_gather(values, rows))
            present = _by_lane(np.ones(len(residuals)), first)
            own_frames = None if frames is None else _by_lane(frames, first)
            inputs = Inputs(_by_lane(self._features, first), present, present, own_frames)
            members = np.where(curves < count, curves, -1).swapaxes(1, 2)
            spare: Lanes = [np.zeros((*p.shape[:2], 0, *p.shape[-2:])) for p in parts]
            if self._reduces[k]:
                own, parts, spare = _reduced(_by_lane(design[..., 0], curves), parts)
                shape, start = own.shape[:3], sum(map(len, designs))
                members = start + np.arange(np.prod(shape)).reshape(shape)
                designs.append(own.reshape(members.size, design.shape[1], 1))
            places = curves[:, :, 0], first.swapaxes(1, 2)
            blocks.append(Block(inputs, self._bases[k], members, *places, parts, spare))
            counts.append(_gather(1.0 * self.data.counted, curves).sum(axis=2).ravel())
        return self._numbered(blocks, designs, np.concatenate(counts))

    def padded(self, array: Float[AnyArray, "..."] | Int[AnyArray, "..."]) -> AnyArray:
        """One with an entry for each curve or member, and zeros for those that rounding adds."""
        more = self._room(len(array)) - len(array)
        return np.pad(array, [(0, more)] + [(0, 0)] * (array.ndim - 1)) if more else array

    def _room(self, count: int) -> int:
        """Rounded up, if at all, to 4, 5, 6 or 7 times a power of two."""
        step = 1 << max(count.bit_length() - 3, 0) if self._rounded else 1
        return -(-count // step) * step

    def _numbered(
        self, blocks: list[Block], designs: list[AnyArray], counts: Float[np.ndarray, " lanes"]
    ) -> tuple[tuple[Block, ...], Members]:
        """The blocks' members are positions in the `designs`, or -1. Those in use are numbered."""
        used, place = np.unique(np.concatenate([b.members.ravel() for b in blocks]), True)
        used, place = used[used >= 0], place[used >= 0]
        for k, block in enumerate(blocks):
            members = np.where(block.members < 0, len(used), np.searchsorted(used, block.members))
            blocks[k] = block._replace(members=members)
        design = namespace(*designs).concatenate(designs)
        counted = np.r_[self.data.counted, np.ones(len(design) - len(self.data.ids))][used]
        first = np.minimum(
            np.concatenate([b.first.ravel() for b in blocks]), len(self.data.ids) - 1
        )
        padded = map(self.padded, (design[used], _lanes_of(blocks)[place], place, counted))
        return tuple(blocks), Members._make((*padded, counts, first))

    def _patterns(self, separate: bool) -> list[list[int]]:
        data, patterns = self.data, dict[object, list[int]]()
        for curve, (start, length) in enumerate(zip(data.starts, data.lengths, strict=True)):
            key = (
                self._features[start : start + length].tobytes(),
                self._channels.on_axes or data.design[curve].tobytes(),  # which decides the frames
                data.factors[start : start + length, 1:].tobytes(),
                data.scale_design[curve].tobytes(),
                np.array(data.errors.take(slice(start, start + length))).tobytes(),
                separate and curve,
            )
            patterns.setdefault(key, []).append(curve)
        return list(patterns.values())

    def _place(
        self, patterns: list[list[int]], chunks: int
    ) -> tuple[Int[np.ndarray, "chunks lanes members"], Int[np.ndarray, "chunks lanes members _"]]:
        data = self.data
        lanes, most = -(-len(patterns) // chunks), max(map(len, patterns))
        shape = self._room(lanes) * chunks, self._room(most)
        table = np.full(shape, len(data.ids))
        for k, pattern in enumerate(patterns):
            table[k, : len(pattern)] = pattern
        members = table.reshape(chunks, -1, shape[1])
        lengths, starts = (np.r_[a, 0][members][..., None] for a in (data.lengths, data.starts))
        steps = np.arange(self._room(int(lengths.max())) if len(patterns) > 1 else lengths.max())
        return members, np.where(steps < lengths, starts + steps, len(data.times))


def _lanes_of(blocks: Sequence[Block]) -> Int[np.ndarray, " places"]:
    """For each of the (chunks, members, lanes) of all blocks, its position among their lanes."""
    lanes, start = [], 0
    for block in blocks:
        own = start + np.arange(block.first.size).reshape(block.first.shape)
        lanes.append(np.broadcast_to(own[:, None], block.members.shape).ravel())
        start += block.first.size
    return np.concatenate(lanes)


def _reduced(
    design: Float[AnyArray, "chunks members terms lanes"], residuals: Lanes
) -> tuple[Float[np.ndarray, "chunks fewer lanes terms"], Lanes, Lanes]:
    """Sufficient statistics, as a design, residuals and spare columns.

    A pattern's residuals Z (values, members) have the mean M U'. With U = Q R, Z Q has the mean
    M R', and Z - Z Q Q' has none. Of that part only its product with itself matters, so a
    triangular root stands for it.
    """
    q, r = np.linalg.qr(rearrange(design, "c m p l -> c l m p"))
    q, tops, spares = q[:, :, None, None], list[AnyArray](), list[AnyArray]()
    for part in residuals:
        z = rearrange(part, "c v a m g l -> c l g v a m")
        rest = rearrange(z - (top := z @ q) @ q.mT, "c l g v a m -> c l g (a m) v")
        tops.append(rearrange(top, "c l g v a m -> c v a m g l"))
        spares.append(rearrange(np.asarray(np.linalg.qr(rest, mode="r")), "c l g s v -> c v s g l"))
    return r.swapaxes(1, 2), tops, spares


def _reducible(values: int, axes: int, terms: int, members: int) -> bool:
    """Whether sufficient statistics have fewer columns, or far fewer that meet the basis."""
    return axes * terms + values < axes * members or members > 8 * max(terms, 1)


def _gather(array: Float[AnyArray, "..."], positions: Int[np.ndarray, "..."]) -> AnyArray:
    """array[positions], and zero past its end."""
    return namespace(array).concatenate([array, np.zeros((1, *array.shape[1:]))])[positions]


def _by_lane(
    array: Float[AnyArray, "..."], positions: Int[np.ndarray, "chunks lanes _"]
) -> AnyArray:
    return namespace(array).moveaxis(_gather(array, positions), 1, -1)


def _buckets(work: Callable[[np.ndarray], float], keys: list[np.ndarray]) -> list[np.ndarray]:
    """Split the patterns by one key at a time, while that saves enough padding."""
    buckets = [np.arange(len(keys[0]))]
    while len(buckets) < MAX_BLOCKS:
        splits = [
            [*buckets[:k], bucket[low], bucket[~low], *buckets[k + 1 :]]
            for k, bucket in enumerate(buckets)
            for key in keys
            for cut in np.unique(np.quantile(np.unique(key[bucket]), np.arange(16) / 16))
            if not (low := key[bucket] <= cut).all()
        ]
        best = min(splits, key=lambda split: sum(map(work, split)), default=buckets)
        before, after = sum(map(work, buckets)), sum(map(work, best))
        if before - after < max(WORTH_A_BLOCK, after / 3):
            break
        buckets = best
    return buckets
