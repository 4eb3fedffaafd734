"""Under robust noise, the weights of a curve's seen points: a short Gibbs run for each draw."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.compilation import SMALL, compiled
from wgpfr_bayes.model.latents.point_noise import NOISE_DEGREES
from wgpfr_bayes.model.latents.point_updates import Target, swept
from wgpfr_bayes.model.modes import MODES
from wgpfr_bayes.model.process.inputs import Inputs, pad
from wgpfr_bayes.model.process.process import Process
from wgpfr_bayes.results.predict.open_levels import Cluster, LevelPosterior, LevelPriors, Witness
from wgpfr_bayes.results.predict.own_noise import LOG_WEIGHTS, seen_inputs
from wgpfr_bayes.results.predict.smoother import Smoother
from wgpfr_bayes.shapes import AnyArray, Values

SWEEPS, FIRST_SWEEPS = 10, 2
"""In the first ones the curve's own weight is 1, so that it cannot hide a bad point."""
BATCH_NUMBERS = 30_000_000


def discounted(witness: Witness, priors: LevelPriors | None) -> tuple[Witness, Target | None]:
    """The curve with a draw of its points' weights, and what the other points say of each.

    Its open levels learn here from this curve alone.
    """
    seen, coefficients, values, links = witness
    model, count, rng = seen.model, len(coefficients), np.random.default_rng(0)
    if not (model.spec.robust and len(seen)):
        return witness, None
    residuals, logs = seen.residuals(coefficients)[:, None], np.zeros((count, len(seen)))
    for sweep in range(SWEEPS):
        witness = witness._replace(values=values | {LOG_WEIGHTS: logs})
        smoother, rest = Smoother(seen, witness.values), residuals
        weight: AnyArray = np.ones(count)
        if links and priors:
            cluster = Cluster.of(priors, [link.node for link in links], [witness], count, 0)
            rest = rest - seen.along(
                LevelPosterior(cluster, links).sample(np.arange(count), 1, sweep)
            )
        if model.structure.weights.vary and sweep >= FIRST_SWEEPS:
            squares = smoother.products(rest).sum(axis=(1, 2, 3))
            weight = model.structure.weights.update(
                values, squares, rest[0].size, rng.standard_gamma
            )
        if MODES in values:
            rest = rest - smoother.modes_given(rest, np.asarray(weight), rng)
        logs, target = _swept(witness, rest, weight, sweep)
    return witness._replace(values=values | {LOG_WEIGHTS: logs}), target


def _swept(
    witness: Witness,
    residuals: Float[np.ndarray, "draws 1 seen dim"],
    weight: Float[AnyArray, " draws"],
    seed: int,
) -> tuple[Float[np.ndarray, "draws seen"], Target]:
    seen, process, parts = witness.seen, witness.seen.model.process, []
    groups = sum(bundle.groups for bundle in process.channels.bundles)
    numbers = len(weight) * groups * process.solver.memory(2 * len(seen), 1)
    batches = min(len(weight), 1 << (numbers // BATCH_NUMBERS).bit_length())
    for k, part in enumerate(np.array_split(np.arange(len(weight)), batches)):
        values = {name: value[part] for name, value in witness.values.items()}
        inputs = jax.tree.map(pad, seen_inputs(seen, values, weighted=False))
        logs, key = pad(values.pop(LOG_WEIGHTS).T), np.array([seed, k], dtype=np.uint32)
        found = _sweep(process, values, inputs, pad(residuals[part], 2), logs, weight[part], key)
        parts.append(jax.tree.map(lambda rows: np.asarray(rows)[: len(seen)], found))
    logs, cavity = jax.tree.map(lambda *each: np.concatenate(each, axis=-1), *parts)
    return logs.T, Target(cavity, weight, witness.values[NOISE_DEGREES])


@compiled(SMALL)
def _sweep(
    process: Process,
    values: Values,
    inputs: Inputs,
    residuals: Float[Array, "draws 1 rows dim"],
    logs: Float[Array, "rows draws"],
    weight: Float[Array, " draws"],
    key: Array,
) -> tuple[Array, tuple[AnyArray, ...]]:
    lanes = process.channels.to_lanes(process.channels.to_axes(residuals))
    return swept(
        process, values, inputs, lanes, logs, weight, jnp.asarray(values[NOISE_DEGREES]), key
    )
