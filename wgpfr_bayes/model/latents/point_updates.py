"""Updates of one row's log weight x, given all other rows. `Process.sweep` applies them in turn.

With the row's leave-one-out errors e, the GP's variances v there and the noise's n, by axis,

    log p(x | rest) = nu (x - exp x) / 2 - sum(log t + w e^2 / t) / 2,    t = v + n exp(-x).

This can have two peaks: the curve passes through the point, or the point is wrong. The GP is
integrated out, so that an update can go from one to the other.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from jaxtyping import Float

from wgpfr_bayes.model.latents.point_noise import log_gamma_prior
from wgpfr_bayes.model.process.channels import Lanes
from wgpfr_bayes.model.process.inputs import Inputs
from wgpfr_bayes.model.process.process import Cavity, Process
from wgpfr_bayes.shapes import AnyArray, Values

PROPOSALS, CLIMBS, NODES = 4, 3, 48


class Target(NamedTuple):
    """That distribution. Arrays may have rows before their lanes, and x has candidates first."""

    cavity: Cavity
    weight: Float[AnyArray, "..."]
    nu: Float[AnyArray, "..."]

    def log_likelihood(self, x: Array) -> Array:
        errors, spread, noise = self.cavity
        total = spread + noise * jnp.exp(-x)[..., None, :]
        return -0.5 * jnp.sum(jnp.log(total) + self.weight * errors**2 / total, axis=-2)

    def log_density(self, x: Array) -> AnyArray:
        """Up to a constant."""
        return self.nu / 2 * (x - jnp.exp(x)) + self.log_likelihood(x)

    def if_wrong(self) -> Array:
        """The peak if all of the error is noise."""
        errors, _, noise = self.cavity
        squares = self.weight * jnp.sum(errors**2 / noise, axis=-2)
        return jnp.log((self.nu + errors.shape[-2]) / (self.nu + squares))

    def climbed(self, x: Array) -> Array:
        """With k = n exp(-x) / t, a peak has exp x = (nu + sum k) / (nu + w sum k^2 e^2 / n)."""
        errors, spread, noise = self.cavity
        shares = noise / (noise + spread * jnp.exp(x)[..., None, :])
        squares = self.weight * jnp.sum((shares * errors) ** 2 / noise, axis=-2)
        return jnp.log((self.nu + shares.sum(axis=-2)) / (self.nu + squares))

    def integrated(self) -> tuple[Array, Array]:
        """By the trapezoid rule: the log of the mean likelihood, and the mean of exp x."""
        wrong, reach = self.if_wrong(), 7 * jnp.sqrt(2 / self.nu)
        low, high = jnp.minimum(wrong, 0) - reach - 8 / self.nu, jnp.maximum(wrong, 0)
        x = jnp.linspace(low, high + jnp.log1p(reach + 8 / self.nu), NODES)
        terms = log_gamma_prior(x, self.nu) + self.log_likelihood(x)
        total = logsumexp(terms, axis=0)
        return total + jnp.log(x[1] - x[0]), jnp.exp(logsumexp(terms + x, axis=0) - total)

    def gain(self, logs: Float[AnyArray, "rows lanes"]) -> Float[Array, "rows lanes"]:
        """log p(x) - log p(x | r, the rest), row by row.

        The density of the values r is p(r | x) p(x) / p(x | r). Taking the last as the product of
        these conditionals is exact if no two rows' weights depend on each other.
        """

        def of_row(each: tuple[Cavity, Array]) -> Array:
            own = self._replace(cavity=each[0])
            return own.integrated()[0] - own.log_likelihood(each[1])

        return jax.lax.map(of_row, (self.cavity, logs))


def swept(
    process: Process,
    theta: Values,
    inputs: Inputs,
    residuals: Lanes,
    logs: Float[AnyArray, "rows lanes"],
    weight: Float[AnyArray, "..."],
    nu: Float[AnyArray, "..."],
    key: Array | None,
) -> tuple[Float[Array, "rows lanes"], Cavity]:
    """One Gibbs sweep, or without a key each row's highest peak in turn."""

    def to_peak(cavity: Cavity, x: Array, _: None) -> Array:
        target = Target(cavity, weight, nu)
        starts = jnp.stack([x, 0 * x, target.if_wrong()])
        ends = jax.lax.fori_loop(0, CLIMBS, lambda _, x: target.climbed(x), starts)
        return _best(ends, target.log_density(ends))

    def to_draw(cavity: Cavity, x: Array, chance: tuple[Array, Array, Array]) -> Array:
        """Importance resampling among x and some draws from two logistics, one for each peak."""
        (sides, steps, gumbels), target = chance, Target(cavity, weight, nu)
        centres = jnp.zeros_like(x), target.if_wrong()
        widths = 0.6 * jnp.sqrt(2 / nu) + 0.8 / nu, 0.7 * jnp.sqrt(2 / (nu + len(cavity.errors)))
        new = jnp.where(sides, widths[0] * steps, centres[1] + widths[1] * steps)
        xs = jnp.concatenate([x[None], new])
        tails = [jnp.exp(-jnp.abs(xs - c) / s) for c, s in zip(centres, widths, strict=True)]
        proposal = sum(t / (1 + t) ** 2 / s for t, s in zip(tails, widths, strict=True))
        return _best(xs, target.log_density(xs) - jnp.log(proposal + 1e-300) + gumbels)

    if key is None:
        return process.sweep(theta, inputs, residuals, logs, to_peak)
    uniforms = jax.random.uniform(key, (len(logs), 3 * PROPOSALS + 1, logs.shape[1]), minval=1e-16)
    sides, steps, rest = jnp.split(uniforms, PROPOSALS * np.array([1, 2]), axis=1)
    chance = sides < 0.5, jnp.log(steps / (1 - steps)), -jnp.log(-jnp.log(rest))
    return process.sweep(theta, inputs, residuals, logs, to_draw, chance)


def _best(xs: Float[Array, "count lanes"], scores: Float[AnyArray, "count lanes"]) -> Array:
    return jnp.take_along_axis(xs, scores.argmax(axis=0)[None], axis=0)[0]
