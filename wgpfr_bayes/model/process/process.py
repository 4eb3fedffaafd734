"""The residuals' Gaussian process. It hides the kernel, the axes and the solver.

Every method can be traced, and works on many lanes at once. A lane is one covariance matrix: one
value of the hyperparameters `theta` (lanes, groups, ...) on one pattern of rows. Its members are
vectors with that covariance.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from einops import rearrange
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.compilation import static
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.parameters import NOISE
from wgpfr_bayes.model.process import dense, kalman, state_space
from wgpfr_bayes.model.process.channels import Channels, Lanes
from wgpfr_bayes.model.process.inputs import (
    KNOWN_SHARE,
    Inputs,
    Products,
    Solver,
    Sweeper,
    padded_length,
)
from wgpfr_bayes.model.process.native import solver as native
from wgpfr_bayes.shapes import AnyArray, Values

MAX_NUMBERS = 400_000_000
"""The most that one pattern's solve may hold."""


class BundleProducts(NamedTuple):
    """The `Products` of one bundle, whose axes share the functions."""

    gram: Float[Array, "lanes groups k k"]
    scores: Float[Array, "members lanes groups axes k"]
    squares: Float[Array, "members lanes"]
    spare: Float[Array, ""]
    log_det: Float[Array, " lanes"]


class Moments(NamedTuple):
    """The GP at some rows, given its members' values at others.

    Attributes:
        means: In the transported frame.
        scales: Each row's covariance on the unscaled axes, as diagonal blocks.
        squares: r' K^-1 r of the values that were given.
    """

    means: Float[AnyArray, "lanes members rows dim"]
    scales: Float[AnyArray, "lanes rows blocks width width"]
    squares: Float[AnyArray, "lanes members"]


class Cavity(NamedTuple):
    """What all other rows say of a row, on the scaled axes.

    Attributes:
        errors: Its values less their prediction.
        spread: That prediction's variance, without the row's own noise.
        noise: The variance of that noise at the weight 1.
    """

    errors: Float[AnyArray, "... dim lanes"]
    spread: Float[AnyArray, "... dim lanes"]
    noise: Float[AnyArray, "... dim lanes"]


Update = Callable[[Cavity, Any, Any], Array]
"""A row's new log weight, from its cavity, its log weight so far and its random numbers."""


def choose_solver(covariance: Covariance, on_axes: bool) -> Solver:
    """The fastest that applies."""
    if not (on_axes and state_space.supports(covariance)):
        return dense.SOLVER
    return native.SOLVER if native.supports(covariance) else kalman.SOLVER


def require_room(
    solver: Solver, width: int, rows: int, what: str, remedy: str, columns: int = 1
) -> None:
    """Refuse a curve too long to solve. Prediction pads rows, so fitting counts them padded too."""
    if solver.memory(padded_length(rows) * width, columns) > MAX_NUMBERS:
        raise InputError(
            f"A curve of {rows} {what} is too long for this model's solver. {remedy}. Matern "
            "kernels on time with parallel residuals are solved in linear time, and go furthest."
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Process:
    """The GPs on all axes.

    Attributes:
        floor: The least noise, which keeps every covariance invertible.
        known_shares: What multiplies a row's known variance. It is 1 but on a product.
    """

    channels: Channels
    floor: Float[AnyArray, " groups"]
    known_shares: Float[AnyArray, " groups"]
    covariance: Covariance = static()

    @property
    def solver(self) -> Solver:
        return choose_solver(self.covariance, self.channels.on_axes)

    def require_room(self, rows: int, what: str, remedy: str, columns: int = 1) -> None:
        require_room(self.solver, self.channels.width, rows, what, remedy, columns)

    def products(
        self,
        theta: Values,
        inputs: Inputs,
        residuals: Lanes,
        functions: Sequence[Float[AnyArray, "values k #groups lanes"]] = (),
        spare: Sequence[Float[AnyArray, "values spare groups lanes"]] = (),
    ) -> list[BundleProducts]:
        """By bundle. The squares and log det K are summed over its axes."""
        results = []
        for k, (part, solve) in enumerate(self._bundles(self.solver.products, theta, residuals)):
            values, axes, members, groups, lanes = part.shape
            shared = functions[k] if functions else jnp.zeros((values, 0, 1, 1))
            others = [jax.lax.collapse(jnp.asarray(each), 2) for each in spare[k : k + 1]]
            columns = jnp.concatenate([_as_columns(part), *others], axis=1)
            found: Products = solve(inputs, jax.lax.collapse(jnp.asarray(shared), 2), columns)
            size, own = shared.shape[1], axes * members
            gram = found.gram.reshape(size, size, groups, lanes)
            scores = found.scores[:, :own].reshape(size, axes, members, groups, lanes)
            results.append(
                BundleProducts(
                    gram=jnp.einsum("kjgl->lgkj", gram),
                    scores=jnp.einsum("kamgl->mlgak", scores),
                    squares=jnp.einsum("amgl->ml", found.squares[:own].reshape(part.shape[1:])),
                    spare=jnp.sum(found.squares[own:]),
                    log_det=axes * jnp.sum(found.log_det.reshape(groups, lanes), axis=0),
                )
            )
        return results

    def whiten(
        self, theta: Values, inputs: Inputs, residuals: Lanes
    ) -> tuple[Lanes, Float[Array, " lanes"]]:
        """L^-1 times the residuals, where K = L L'; and log det K over all axes."""
        parts, total = [], jnp.zeros(())
        for part, solve in self._bundles(self.solver.whiten, theta, residuals):
            white, log_det = solve(inputs, _as_columns(part))
            parts.append(white.reshape(part.shape))
            total += part.shape[1] * log_det.reshape(part.shape[-2:]).sum(axis=0)
        return parts, total

    def whitened(
        self, theta: Values, seen: Inputs, residuals: Float[AnyArray, "lanes members seen dim"]
    ) -> tuple[Float[AnyArray, "lanes members seen dim"], Float[Array, " lanes"]]:
        """The same from the transported frame to the scaled axes."""
        channels = self.channels
        parts, log_det = self.whiten(theta, seen, channels.to_lanes(channels.to_axes(residuals)))
        return channels.from_lanes(parts), log_det

    def condition(
        self,
        theta: Values,
        seen: Inputs,
        residuals: Float[AnyArray, "lanes members seen dim"],
        at: Inputs,
    ) -> Moments:
        """`seen` and `at` have one lane, which stands for all, but maybe for their noise."""
        channels, means, scales, squares = self.channels, [], [], jnp.zeros(residuals.shape[:2])
        parts = channels.to_lanes(channels.to_axes(residuals))
        for part, solve in self._bundles(self.solver.condition, theta, parts):
            _, axes, members, groups, lanes = part.shape
            mean, scale, square = solve(seen, _as_columns(part), at)
            means.append(mean.reshape(-1, axes, members, groups, lanes))
            squares += square.reshape(axes, members, groups, lanes).sum(axis=(0, 2)).T
            scale = rearrange(scale, "r i j (g l) -> l r g i j", g=groups)
            scales.append(jnp.repeat(scale, axes, axis=2))
        scale = jnp.concatenate(scales, axis=2)
        # Rounding can leave a variance without noise just below zero.
        least = (1e-3 * self.floor.min()) ** 2
        scale = jnp.where(np.eye(channels.width), jnp.maximum(scale, least), scale)
        scale *= channels.scale[:: channels.width, None, None] ** 2
        return Moments(channels.from_axes(channels.from_lanes(means)), scale, squares)

    def sample(
        self, theta: Values, inputs: Inputs, normals: Float[AnyArray, "lanes members rows dim"]
    ) -> Float[AnyArray, "lanes members rows dim"]:
        """Draws in the transported frame, made of standard normals."""
        channels = self.channels
        draws = [
            solve(inputs, _as_columns(part)).reshape(part.shape)
            for part, solve in self._bundles(self.solver.colour, theta, channels.to_lanes(normals))
        ]
        return channels.from_axes(channels.from_lanes(draws))

    def sweep(
        self,
        theta: Values,
        inputs: Inputs,
        residuals: Lanes,
        logs: Float[AnyArray, "rows lanes"],
        update: Update | None = None,
        chance: Any = None,
    ) -> tuple[Float[Array, "rows lanes"], Cavity]:
        """Go along the rows, and give each a new log weight. Each lane has one member.

        Without an `update` the weights stay, and the cavities are those of leaving one point out.
        """
        sweepers, noises, lanes = [], [], logs.shape[1]

        def prepared(covariance: Covariance, own: Values, part: AnyArray) -> tuple[Sweeper, Array]:
            count = part.shape[-2] * lanes
            plain, weighted = inputs.tiled(count), inputs.discounted(logs).tiled(count)
            noise = plain.noise(own) if self.channels.on_axes else 0.0
            noise = jnp.where(plain.present > 0, noise, 1.0) * jnp.ones(count)
            return self.solver.sweeper(covariance, own, weighted, _as_columns(part)), noise

        for part, prepare in self._bundles(prepared, theta, residuals):
            sweeper, noise = prepare(part)
            sweepers.append(sweeper)
            noises.append(noise.reshape(len(logs), -1, lanes))

        def step(states: list[Any], read: Any) -> tuple[list[Any], tuple[Array, Cavity]]:
            (rows, noises, log, present, chance), parts = read, []
            for sweeper, state, row, noise in zip(sweepers, states, rows, noises, strict=True):
                errors, total = sweeper.look(state, row)
                spread = jnp.maximum(total - (noise * jnp.exp(-log)).ravel(), 0.0)
                by_axis = jnp.stack(jnp.broadcast_arrays(errors, spread, noise.ravel()))
                parts.append(rearrange(by_axis, "k a (g l) -> k (g a) l", l=lanes))
            cavity = Cavity(*jnp.concatenate(parts, axis=1))
            if update is not None:
                log = jnp.where(present > 0, update(cavity, log, chance), 0.0)
            if self.channels.on_axes:
                states = [
                    sweeper.take(state, row, (noise * jnp.exp(-log)).ravel())
                    for sweeper, state, row, noise in zip(
                        sweepers, states, rows, noises, strict=True
                    )
                ]
            return states, (log, cavity)

        read = [each.rows for each in sweepers], noises, logs, inputs.present, chance
        return jax.lax.scan(step, [each.start for each in sweepers], read)[1]

    def _bundles(
        self, method: Callable[..., Any], theta: Values, parts: Lanes
    ) -> Iterator[tuple[AnyArray, Callable[..., Any]]]:
        """Each bundle's values, and the solver's method under that bundle's hyperparameters."""
        theta = {p.name: theta[p.name] for p in self.covariance.parameters}
        # A smooth maximum: at ten times the floor it moves the noise by 1e-9 of itself.
        theta[NOISE] = self.floor * (1 + (theta[NOISE] / self.floor) ** 8) ** 0.125
        theta[KNOWN_SHARE] = jnp.broadcast_to(self.known_shares, theta[NOISE].shape)
        for bundle, part in zip(self.channels.bundles, parts, strict=True):
            own = {name: self.channels.in_bundle(value, bundle) for name, value in theta.items()}
            yield part, partial(method, self.covariance, own)


def _as_columns(part: Float[AnyArray, "values axes members groups lanes"]) -> AnyArray:
    return rearrange(part, "v a m g l -> v (a m) (g l)")
