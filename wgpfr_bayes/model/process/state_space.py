"""Matern kernels on time, and their sums with separable ones, as linear state-space models.

In the Laguerre basis a Matern state has unit stationary covariance and a lower-triangular
transition A(s) = exp(s F), where F has -1 on its diagonal and -2 below. The covariance of two rows
is h_i' A(s_i - s_j) h_j. A separable kernel is a state that never moves. Vectors and matrices are
lists of arrays over lanes, with None for a zero, so that the filter is elementwise arithmetic.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.kernels import Matern12, Matern32, Matern52
from wgpfr_bayes.model.process.inputs import Columns, Inputs
from wgpfr_bayes.shapes import AnyArray, Values

Vector = list[Any]
Matrix = list[list[Any]]
Units = tuple[tuple[float, ...], ...]
"""For each product, its loadings h at unit amplitude."""

LOADINGS: dict[type, tuple[float, ...]] = {
    Matern12: (1.0,),
    Matern32: (2**-0.5, -(2**-0.5)),
    Matern52: (6**-0.5, -2 * 6**-0.5, 6**-0.5),
}


class Rows(NamedTuple):
    """What the filter reads. Padding has no weight and unit noise, so it changes nothing.

    Attributes:
        steps: For each product the scaled time s to the next row, or None if its state never moves.
        weights: For each product its standard deviation.
        noise: The noise's variance.
    """

    steps: Vector
    weights: Vector
    noise: Float[AnyArray, "rows lanes"]
    values: Columns


def pins(covariance: Covariance) -> int:
    """The number of rows that `system` puts first. One sees a pinned product at zero, at time 0."""
    return sum(len(product.pins) for product in covariance.products)


def supports(covariance: Covariance) -> bool:
    """Whether the kernel has a state-space form."""
    return pins(covariance) <= 1 and all(
        len(parts := product.stationary) <= 1
        and all(type(part.factor) in LOADINGS and not part.factor.columns for part in parts)
        for product in covariance.products
    )


def system(
    covariance: Covariance, theta: Values, inputs: Inputs, values: Columns
) -> tuple[Units, Rows]:
    inputs = inputs.tiled(values.shape[2])
    first = [(pins(covariance), 0), (0, 0)]
    times = jnp.pad(inputs.x[:, 0], first)
    units: list[tuple[float, ...]] = []
    steps: Vector = []
    for product in covariance.products:
        if product.stationary:
            (part,), own = product.stationary, jnp.maximum(times, 0.0) if product.pins else times
            gaps = jnp.maximum(jnp.diff(own, axis=0, append=own[-1:]), 0.0)
            units.append(LOADINGS[type(part.factor)])
            steps.append(gaps * ((2 * len(units[-1]) - 1) ** 0.5 / theta[part.names[0]]))
        else:
            units.append((1.0,))
            steps.append(None)
    weights = [product.weight(theta, inputs.x) * inputs.present for product in covariance.products]
    noise = inputs.noise_or_one(theta)
    if pins(covariance):
        pairs = list(zip(weights, covariance.products, strict=True))
        weights = [jnp.pad(w, first, constant_values=len(product.pins)) for w, product in pairs]
        (start,) = (theta[name] for _, product in pairs for name in product.pins)
        noise = jnp.concatenate([jnp.broadcast_to(start**2, noise[:1].shape), noise])
        values = jnp.pad(values, [*first, (0, 0)])
    return tuple(units), Rows(steps, weights, noise, values)


def decays(rows: Rows) -> Vector:
    """exp(-s) for each product."""
    return [None if s is None else jnp.exp(-s) for s in rows.steps]


def loadings(units: Units, weights: Vector) -> Vector:
    return [unit * weight for own, weight in zip(units, weights, strict=True) for unit in own]


def transition(units: Units, steps: Vector, decays: Vector) -> Matrix:
    """A, which is block-diagonal."""
    blocks = [
        toeplitz([1.0] if s is None else [d, -2 * s * d, 2 * s * (s - 1) * d][: len(own)])
        for own, s, d in zip(units, steps, decays, strict=True)
    ]
    size, matrix = sum(map(len, blocks)), list[Vector]()
    for block in blocks:
        before, after = len(matrix), size - len(matrix) - len(block)
        matrix += [[None] * before + row + [None] * after for row in block]
    return matrix


def toeplitz(column: Vector) -> Matrix:
    """The lower-triangular Toeplitz matrix with this first column."""
    return [column[i::-1] + [None] * (len(column) - i - 1) for i in range(len(column))]


def dot(a: Any, b: Vector) -> Any:
    return sum(x * y for x, y in zip(a, b, strict=True) if x is not None)


def apply(matrix: Matrix, vector: Vector) -> Vector:
    return [dot(row, vector) for row in matrix]


def transpose(matrix: Matrix) -> Matrix:
    return [list(column) for column in zip(*matrix, strict=True)]


def full(lower: Matrix) -> Matrix:
    """The symmetric matrix with this lower triangle."""
    return [[lower[max(i, j)][min(i, j)] for j in range(len(lower))] for i in range(len(lower))]


def congruent(matrix: Matrix, lower: Matrix) -> Matrix:
    """The lower triangle of A S A', from that of S."""
    half = transpose([apply(matrix, row) for row in full(lower)])
    return [apply(matrix[: i + 1], row) for i, row in enumerate(half)]


def zeros(size: int, columns: Columns) -> tuple[Matrix, Vector]:
    """A lower triangle over lanes, and a vector over the columns and lanes of one row."""
    lanes = jnp.zeros_like(columns[0, 0])
    return [[lanes] * (i + 1) for i in range(size)], [jnp.zeros_like(columns[0])] * size
