"""One step of NumPyro's NUTS on any energy, with a step size that adapts. It knows no model."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.hmc_util import dual_averaging

from wgpfr_bayes.shapes import AnyArray, Values

MAX_DEPTH = 10
UNKNOWN = 1e300
_start_averaging, _average = dual_averaging()


class Walker(NamedTuple):
    """A position in coordinates whose mass matrix is the identity.

    Attributes:
        known: The energy and its gradient there, or None if the energy changes between steps.
        averaging: The state of the dual averaging of the log step size.
        log_steps: The log step size while it adapts, and the one for afterwards.
    """

    position: Float[AnyArray, " sites"]
    known: tuple[Float[AnyArray, ""], Float[AnyArray, " sites"]] | None
    averaging: tuple[AnyArray, ...]
    log_steps: Float[AnyArray, "2"]


def init(
    position: Float[AnyArray, " sites"], known: tuple[AnyArray, AnyArray] | None, step_size: float
) -> Walker:
    """The adaptation starts at this step size, and is drawn towards twice it."""
    averaging = jax.tree.map(np.asarray, _start_averaging(np.log(2 * step_size)))
    return Walker(position, known, averaging, np.full(2, np.log(step_size)))


def step(
    energy: Callable[[Array], Array],
    rejects: Callable[[Array], Array],
    walker: Walker,
    key: Array,
    adapting: Bool[Array, ""],
    target: Float[Array, ""],
) -> tuple[Walker, Values]:
    """With the statistics that ArviZ reads. While `adapting`, it aims to accept `target`.

    `rejects` says of a move whether to stay instead. It must say the same of the opposite move.
    """
    start, transition = hmc(jax.jit(energy))
    step_size = jnp.exp(jnp.where(adapting, walker.log_steps[0], walker.log_steps[1]))
    state = start(
        walker.position,
        int(walker.known is None),
        step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        max_tree_depth=(1, MAX_DEPTH),
        rng_key=key,
    )
    # The compiler drops the gradient in `start`, which would double its work.
    known = walker.known or (jnp.asarray(UNKNOWN), jnp.zeros_like(state.z))
    state = state._replace(potential_energy=known[0], z_grad=known[1], energy=known[0])

    def stay_then_move(k: Array, states: tuple[HMCState, HMCState]) -> tuple[HMCState, HMCState]:
        """From an UNKNOWN energy, one step of length zero is accepted, and brings the gradient."""
        adaptation = states[1].adapt_state._replace(step_size=k * step_size)
        return states[1], transition(states[1]._replace(adapt_state=adaptation))

    if walker.known is None:
        state, moved = jax.lax.fori_loop(0, 2, stay_then_move, (state, state))
        moved = moved._replace(diverging=moved.diverging | (state.potential_energy == UNKNOWN))
    else:
        moved = transition(state)
    unless_rejected = partial(jnp.where, rejects(moved.z - state.z))
    state = moved._replace(
        z=unless_rejected(state.z, moved.z),
        z_grad=unless_rejected(state.z_grad, moved.z_grad),
        potential_energy=unless_rejected(state.potential_energy, moved.potential_energy),
        accept_prob=unless_rejected(0.0, moved.accept_prob),
    )
    averaging = _average(target - state.accept_prob, walker.averaging)
    adapted = jax.tree.map(
        partial(jnp.where, adapting),
        (averaging, jnp.stack(averaging[:2])),
        (walker.averaging, walker.log_steps),
    )
    kept = None if walker.known is None else (state.potential_energy, state.z_grad)
    return Walker(state.z, kept, *adapted), {
        "lp": -state.potential_energy,
        "energy": state.energy,
        "diverging": state.diverging,
        "acceptance_rate": state.accept_prob,
        "step_size": step_size,
        "n_steps": state.num_steps,
        "tree_depth": jnp.floor(jnp.log2(state.num_steps + 0.5)).astype(int) + 1,
    }
