"""Matern kernels on time, and their sums with separable ones, as linear state-space models.

In the Laguerre basis a Matern state has unit stationary covariance and a lower-triangular
transition A, and the covariance of two rows is h_i' A(t_i - t_j) h_j. A separable kernel is a state
that never moves. Vectors and matrices are lists of arrays over lanes, with None for a zero, so
that the compiled filter is plain elementwise arithmetic.
"""

from typing import Any

import jax.numpy as jnp

from wgpfr_bayes.model.covariance import Covariance, Theta
from wgpfr_bayes.model.kernels import Matern12, Matern32, Matern52
from wgpfr_bayes.model.solvers.inputs import Inputs

Vector = list[Any]
Matrix = list[list[Any]]

LOADINGS: dict[type, tuple[float, ...]] = {
    Matern12: (1.0,),
    Matern32: (2**-0.5, -(2**-0.5)),
    Matern52: (6**-0.5, -2 * 6**-0.5, 6**-0.5),
}


def supports(covariance: Covariance) -> bool:
    """Whether the kernel has a state-space form."""
    return all(
        len(parts := term.stationary) <= 1
        and all(type(part.factor) in LOADINGS and not part.factor.columns for part in parts)
        for term in covariance.terms
    )


def system(covariance: Covariance, theta: Theta, inputs: Inputs) -> tuple[list[Vector], Vector]:
    """For each term the first column of its transition to the next row, and the loadings h."""
    times = inputs.x[:, 0]
    gaps = jnp.maximum(jnp.diff(times, axis=0, append=times[-1:]), 0.0)
    decays: list[Vector] = []
    loadings = []
    for term in covariance.terms:
        weight = term.weight(theta, inputs.x) * inputs.present
        if not term.stationary:
            decays.append([])
            loadings.append(weight)
            continue
        (part,) = term.stationary
        units = LOADINGS[type(part.factor)]
        s = gaps * ((2 * len(units) - 1) ** 0.5 / theta[part.names[0]])
        decay = jnp.exp(-s)
        decays.append([decay, -2 * s * decay, 2 * s * (s - 1) * decay][: len(units)])
        loadings += [unit * weight for unit in units]
    return decays, loadings


def transition(decays: list[Vector]) -> Matrix:
    """The block-diagonal A, whose blocks are lower-triangular and Toeplitz."""
    blocks = [column or [1.0] for column in decays]
    size, matrix = sum(map(len, blocks)), list[Vector]()
    for column in blocks:
        start = len(matrix)
        for i in range(len(column)):
            matrix.append([None] * start + column[i::-1] + [None] * (size - start - i - 1))
    return matrix


def dot(a: Vector, b: Vector) -> Any:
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


def zeros(size: int, columns: Any) -> tuple[Matrix, Vector]:
    """A lower triangle over lanes, and a vector over the columns and lanes of one row."""
    lanes = jnp.zeros_like(columns[0, 0])
    return [[lanes] * (i + 1) for i in range(size)], [jnp.zeros_like(columns[0])] * size
