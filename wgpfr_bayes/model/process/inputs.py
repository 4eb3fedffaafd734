"""What a solver is given, and what it does. The last axis of every array is that of the lanes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from wgpfr_bayes.geometry.arrays import namespace
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.parameters import NOISE
from wgpfr_bayes.shapes import AnyArray, Values

KNOWN_SHARE = "share of the known variance"
"""Among a solver's hyperparameters: what multiplies `Inputs.known` on each lane's axes."""


class Inputs(NamedTuple):
    """The rows of each lane, padded to one length. Where a solver has more lanes, these repeat.

    Attributes:
        x: The kernel's features.
        present: 1 for a real row and 0 for padding.
        noisy: What multiplies the noise's variance: as a rule 1, and 0 for a row without noise.
        frames: If given, each row holds `dim` values, which are these combinations of several GPs.
            Each hyperparameter then has a leading axis of those.
        known: If given, a variance that is added to the noise's.
    """

    x: Float[AnyArray, "rows features lanes"]
    present: Float[AnyArray, "rows lanes"]
    noisy: Float[AnyArray, "rows _"]
    frames: Float[AnyArray, "rows dim embedding lanes"] | None = None
    known: Float[AnyArray, "rows _"] | None = None

    def noise(self, theta: Values) -> Float[AnyArray, "..."]:
        """Each row's variance."""
        known = 0.0 if self.known is None else self.known * theta.get(KNOWN_SHARE, 1.0)
        return self.noisy * theta[NOISE] ** 2 + known

    def noise_or_one(self, theta: Values) -> Float[AnyArray, "..."]:
        """With 1 for padding, which then changes no determinant."""
        return jnp.where(self.present > 0, self.noise(theta), 1.0)

    def tiled(self, lanes: int) -> "Inputs":
        """Repeated up to so many lanes. A single lane stays, and broadcasts."""
        return jax.tree.map(lambda array: tiled(array, lanes), self)

    def discounted(self, logs: Float[AnyArray, "rows _"]) -> "Inputs":
        """With each row's variance divided by the exponential of its log weight."""
        factor = namespace(logs).exp(-logs)
        known = None if self.known is None else self.known * factor
        return self._replace(noisy=self.noisy * factor, known=known)

    @property
    def width(self) -> int:
        """The number of values in a row."""
        return 1 if self.frames is None else self.frames.shape[1]


Columns = Float[AnyArray, "values count lanes"]
"""Vectors that have their lane's covariance K."""
Shared = Float[AnyArray, "values k _"]
"""More of them, which several lanes may share."""


class Products(NamedTuple):
    """Inner products under K^-1, of some functions F and columns C.

    Attributes:
        gram: F'K^-1 F.
        scores: F'K^-1 C.
        squares: The diagonal of C'K^-1 C.
        log_det: Of K.
    """

    gram: Float[AnyArray, "k k lanes"]
    scores: Float[AnyArray, "k count lanes"]
    squares: Float[AnyArray, "count lanes"]
    log_det: Float[AnyArray, " lanes"]


def products_by(whiten: Callable[..., Any]) -> Callable[..., Products]:
    """A solver's `products`, from its `whiten`."""

    def products(
        covariance: Covariance, theta: Values, inputs: Inputs, functions: Shared, columns: Columns
    ) -> Products:
        size, lanes = functions.shape[1], columns.shape[2]
        both = jnp.concatenate([jnp.tile(functions, lanes // functions.shape[2]), columns], axis=1)
        white, log_det = whiten(covariance, theta, inputs, both)
        gram = jnp.einsum("nkl,njl->kjl", white[:, :size], white)
        return Products(gram[:, :size], gram[:, size:], (white[:, size:] ** 2).sum(axis=0), log_det)

    return products


class Sweeper(NamedTuple):
    """A pass along the rows, in which each may change its noise.

    Attributes:
        start: The first state.
        rows: What the functions read, with the rows first.
        look: `(state, row)` gives the row's errors from its prediction by all other rows, and
            their variance, which includes its noise.
        take: `(state, row, noise)` gives the state with this variance for the row's noise.
    """

    start: Any
    rows: Any
    look: Callable[[Any, Any], tuple[AnyArray, AnyArray]]
    take: Callable[[Any, Any, Any], Any]


class Solver(NamedTuple):
    """Functions of the covariance and its hyperparameters. All solvers give the same numbers.

    Attributes:
        whiten: `(inputs, columns)` gives L^-1 columns and log det K, where K = L L'.
        products: `(inputs, functions, columns)` gives `Products`, which have derivatives.
        condition: `(seen, columns, at)` gives the means (values, count, lanes) at the rows `at`,
            each row's covariance (rows, width, width, lanes), and each column's r' K^-1 r.
        colour: `(inputs, normals)` gives L normals.
        sweeper: `(inputs, columns)` gives a `Sweeper`.
        work: For so many values and columns, roughly the nanoseconds of a gradient in one lane.
        memory: Roughly the numbers that this holds.
    """

    name: str
    whiten: Callable[[Covariance, Values, Inputs, Columns], tuple[AnyArray, AnyArray]]
    products: Callable[[Covariance, Values, Inputs, Shared, Columns], Products]
    condition: Callable[
        [Covariance, Values, Inputs, Columns, Inputs], tuple[AnyArray, AnyArray, AnyArray]
    ]
    colour: Callable[[Covariance, Values, Inputs, Columns], AnyArray]
    sweeper: Callable[[Covariance, Values, Inputs, Columns], Sweeper]
    work: Callable[[int, int], float]
    memory: Callable[[int, int], int]


def tiled(array: AnyArray, lanes: int) -> AnyArray:
    return jnp.tile(array, lanes // array.shape[-1]) if 1 < array.shape[-1] < lanes else array


def padded_length(length: int) -> int:
    """The next power of two from 16 on, so that few lengths are ever compiled."""
    return max(16, 1 << (length - 1).bit_length())


def pad(array: Float[AnyArray, "..."], axis: int = 0, room: int = 0) -> Float[np.ndarray, "..."]:
    """With zeros up to the `padded_length` of one axis, or of `room` if that is more."""
    widths = [(0, 0)] * array.ndim
    widths[axis] = 0, padded_length(max(array.shape[axis], room)) - array.shape[axis]
    return np.pad(array, widths)
