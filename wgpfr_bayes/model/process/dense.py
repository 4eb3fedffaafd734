"""The Cholesky solver. It takes any kernel, and is the reference for the other."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from wgpfr_bayes import linalg
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.process.inputs import Columns, Inputs, Solver, Sweeper, products_by
from wgpfr_bayes.shapes import AnyArray, Values

JITTER = 16 * np.finfo(float).eps


def work(values: int, columns: int) -> float:
    return values**2 * (20 + 0.15 * values + 0.3 * columns)


def memory(values: int, columns: int) -> int:
    return 4 * values * (values + columns)


def whiten(
    covariance: Covariance, theta: Values, inputs: Inputs, columns: Columns
) -> tuple[Columns, Float[Array, " lanes"]]:
    """The gradient is right for functions of the whitened columns' inner products only."""

    def lane(theta: Values, inputs: Inputs, columns: AnyArray) -> tuple[AnyArray, AnyArray]:
        return _whiten(_own(covariance, theta, inputs), columns)

    return _over_lanes(lane, theta, inputs, columns)


def condition(
    covariance: Covariance, theta: Values, seen: Inputs, columns: Columns, at: Inputs
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """With K = L L' and C = L^-1 K_sa: the means C' L^-1 r, and the covariance K_aa - C'C."""

    def lane(
        theta: Values, seen: Inputs, columns: AnyArray, at: Inputs
    ) -> tuple[AnyArray, AnyArray, AnyArray]:
        factor = linalg.cholesky(_own(covariance, theta, seen))
        cross = _project(lambda t: covariance.matrix(t, seen.x, at.x), theta, seen, at)
        cross, white = (linalg.solve_lower(factor, b) for b in (cross, columns))
        blocks = cross.reshape(len(cross), -1, at.width)
        explained = jnp.einsum("nia,nib->iab", blocks, blocks)
        return cross.T @ white, _blocks(covariance, theta, at) - explained, (white**2).sum(axis=0)

    return _over_lanes(lane, theta, seen, columns, at)


def colour(covariance: Covariance, theta: Values, inputs: Inputs, normals: Columns) -> AnyArray:
    def lane(theta: Values, inputs: Inputs, normals: AnyArray) -> AnyArray:
        matrix = _own(covariance, theta, inputs)
        # Rows without noise can repeat each other exactly.
        jitter = JITTER * len(matrix) * jnp.diag(matrix) + jnp.finfo(matrix.dtype).tiny
        return linalg.cholesky(matrix + jnp.diag(jitter)) @ normals

    return _over_lanes(lane, theta, inputs, normals)


def sweeper(covariance: Covariance, theta: Values, inputs: Inputs, columns: Columns) -> Sweeper:
    """With Q = K^-1, row i has the errors Q_ii^-1 (Q r)_i and the covariance Q_ii^-1.

    If its noise grows by c, Q loses Q_i Q_i' c / (1 + c Q_ii). That is for rows of one value.
    """
    width, count = inputs.width, len(inputs.x)

    def lane(theta: Values, inputs: Inputs, columns: AnyArray) -> tuple[AnyArray, AnyArray]:
        root = linalg.inverse_root(jnp.asarray(_own(covariance, theta, inputs)))
        return root @ root.T, root @ (root.T @ columns)

    def look(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[Array, Array]:
        own = row[0] * width + jnp.arange(width)
        block, pulls = state[0][own[:, None], own], state[1][own]
        if width == 1:
            return pulls[0] / block[0], 1 / block[0, 0]
        roots = linalg.inverse_root(jnp.moveaxis(block, -1, 0))
        inverse = roots @ roots.mT
        return jnp.einsum("lab,bl->al", inverse, pulls[:, 0]), jnp.einsum("laa->al", inverse)

    def take(state: tuple[Array, Array], row: tuple[Array, Array], noise: Array) -> Any:
        (precision, pulls), (k, before) = state, row
        gain = precision[k] * (noise - before) / (1 + (noise - before) * precision[k, k])
        return precision - gain[:, None] * precision[k], pulls - gain[:, None] * pulls[k]

    noise = inputs.noise_or_one(theta) if width == 1 else None
    return Sweeper(
        _over_lanes(lane, theta, inputs, columns), (jnp.arange(count), noise), look, take
    )


SOLVER = Solver(
    "dense Cholesky", whiten, products_by(whiten), condition, colour, sweeper, work, memory
)


def _over_lanes(function: Callable[..., Any], *arguments: Any) -> Any:
    """Map over the last axis, along which a shorter array repeats."""
    lanes = max(leaf.shape[-1] for leaf in jax.tree.leaves(arguments))
    arguments = jax.tree.map(lambda a: jnp.tile(a, lanes // a.shape[-1]), arguments)
    return jax.vmap(function, in_axes=-1, out_axes=-1)(*arguments)


def _project(
    matrix: Callable[[Values], AnyArray], theta: Values, a: Inputs, b: Inputs
) -> Float[AnyArray, "n m"]:
    """The covariance of the values, from that of each GP. Padding has none."""
    present = a.present[:, None] * b.present
    if a.frames is None or b.frames is None:
        return matrix(theta) * present
    matrices = jax.vmap(matrix)(theta) * present
    total = sum(
        a.frames[:, :, None, None, c] * matrices[c, :, None, :, None] * b.frames[:, :, c]
        for c in range(len(matrices))
    )
    return jnp.reshape(total, (len(a.x) * a.width, -1))


def _own(covariance: Covariance, theta: Values, inputs: Inputs) -> Float[AnyArray, "values values"]:
    """The covariance of the rows among themselves, with the identity for padding."""

    def matrix(theta: Values) -> AnyArray:
        noise = jnp.diag(inputs.noise(theta))
        return covariance.matrix(theta, inputs.x, inputs.x) + noise

    padding = jnp.repeat(1 - inputs.present, inputs.width)
    return _project(matrix, theta, inputs, inputs) + jnp.diag(padding)


def _blocks(
    covariance: Covariance, theta: Values, inputs: Inputs
) -> Float[AnyArray, "rows width width"]:
    def variance(theta: Values) -> AnyArray:
        return covariance.variance(theta, inputs.x) + inputs.noise(theta)

    if inputs.frames is None:
        return variance(theta)[:, None, None]
    frames = inputs.frames
    return jnp.einsum("iac,ci,ibc->iab", frames, jax.vmap(variance)(theta), frames)


@jax.custom_vjp
def _whiten(
    matrix: Float[Array, "n n"], columns: Float[Array, "n count"]
) -> tuple[AnyArray, AnyArray]:
    return _whiten_forward(matrix, columns)[0]


def _whiten_forward(
    matrix: Float[Array, "n n"], columns: Float[Array, "n count"]
) -> tuple[tuple[AnyArray, AnyArray], tuple[AnyArray, AnyArray]]:
    factor = linalg.cholesky(matrix)
    white = linalg.solve_lower(factor, columns)
    return (white, 2 * jnp.log(jnp.diag(factor)).sum()), (factor, white)


def _whiten_backward(
    saved: tuple[AnyArray, AnyArray], cotangents: tuple[AnyArray, AnyArray]
) -> tuple[AnyArray, AnyArray]:
    """With W = L^-1 C and a function of W'W: dK = L^-T (g I - dW W' / 2) L^-1."""
    (factor, white), (d_white, d_log_det) = saved, cotangents
    inverse = linalg.solve_lower(factor, jnp.eye(len(factor))).T
    d_columns = inverse @ d_white
    return d_log_det * inverse @ inverse.T - 0.5 * d_columns @ (inverse @ white).T, d_columns


_whiten.defvjp(_whiten_forward, _whiten_backward)
