"""One step of NumPyro's NUTS on any energy, with a step size that adapts. It knows no model."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging

from wgpfr_bayes.shapes import AnyArray, Values

_start_averaging, _average = dual_averaging()


class Walker(NamedTuple):
    """A position in coordinates whose mass matrix is the identity.

    Attributes:
        averaging: The state of the dual averaging of the log step size.
        log_steps: The log step size while it adapts, and the one for afterwards.
    """

    position: Float[AnyArray, " sites"]
    averaging: tuple[AnyArray, ...]
    log_steps: Float[AnyArray, "2"]


def init(position: Float[AnyArray, " sites"], step_size: float) -> Walker:
    """The adaptation starts at this step size, and is drawn towards twice it."""
    averaging = jax.tree.map(np.asarray, _start_averaging(np.log(2 * step_size)))
    return Walker(position, averaging, np.full(2, np.log(step_size)))


def step(
    energy: Callable[[Array], Array],
    rejects: Callable[[Array], Array],
    walker: Walker,
    key: Array,
    adapting: Bool[AnyArray, ""],
    target: Float[AnyArray, ""],
) -> tuple[Walker, Values]:
    """With the statistics that ArviZ reads. While `adapting`, it aims to accept `target`.

    The energy may change between steps. `rejects` says of a move whether to stay instead, and must
    say the same of the opposite move.
    """
    start, transition = hmc(jax.jit(energy))
    step_size = jnp.exp(jnp.where(adapting, walker.log_steps[0], walker.log_steps[1]))
    fixed = {"adapt_step_size": False, "adapt_mass_matrix": False}
    before = start(walker.position, 0, step_size, rng_key=key, **fixed)
    after = transition(before)

    rejected = rejects(after.z - before.z)

    def unless_rejected(stay: AnyArray | float, move: AnyArray) -> Array:
        return jnp.where(rejected, stay, move)

    acceptance = unless_rejected(0.0, after.accept_prob)
    averaging = _average(target - acceptance, walker.averaging)
    adapted = jax.tree.map(
        partial(jnp.where, adapting),
        (averaging, jnp.stack(averaging[:2])),
        (walker.averaging, walker.log_steps),
    )
    return Walker(unless_rejected(before.z, after.z), *adapted), {
        "lp": -unless_rejected(before.potential_energy, after.potential_energy),
        "energy": after.energy,
        "diverging": after.diverging,
        "acceptance_rate": acceptance,
        "step_size": step_size,
        "n_steps": after.num_steps,
        "tree_depth": jnp.floor(jnp.log2(after.num_steps + 0.5)).astype(int) + 1,
    }
