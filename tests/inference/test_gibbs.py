"""The energy and gradient that a chain carries from one iteration to the next."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import wgpfr_bayes as wg
from tests import reference
from tests.problems import prepare
from wgpfr_bayes.inference import gibbs, nuts, turns
from wgpfr_bayes.inference.potential import evaluate, site_names, unconstrain
from wgpfr_bayes.model.problem import layout_of, problem_of
from wgpfr_bayes.model.program import Form, Treatment
from wgpfr_bayes.regression import recipe_of
from wgpfr_bayes.runtime import precise

FORM = Form(Treatment.INTEGRATED)


@pytest.fixture
def start():
    """A problem, coordinates, and a point so far from the mode that the straightening matters."""
    with precise():
        _, _, problem = prepare(reference.flat_curves())
        mode = unconstrain(problem, FORM, {"amplitude": 1.0, "length_scale": 0.4, "noise": 0.2})
        root, noise = 0.1 * np.tri(len(mode)), site_names(problem, FORM) == "noise"
        coordinates = gibbs.Coordinates(mode, root, noise, ~noise)
        yield (
            problem,
            coordinates,
            gibbs.walker_at(problem, FORM, coordinates, np.full(3, -3.0), 0.3),
        )


def assert_knows_energy_and_gradient(problem, coordinates, walker):
    def energy(y):
        free, log_jacobian = coordinates.free(jnp.asarray(y))
        return evaluate(np.asarray(free), problem, FORM)[0] - float(log_jacobian)

    y = walker.position
    differences = [(energy(y + step) - energy(y - step)) / 2e-5 for step in 1e-5 * np.eye(len(y))]
    np.testing.assert_allclose(walker.known[0], energy(y), rtol=1e-10)
    np.testing.assert_allclose(walker.known[1], differences, rtol=1e-6, atol=1e-6)


def test_a_new_chain_knows_its_energy_and_gradient(start):
    assert_knows_energy_and_gradient(*start)


def test_a_chain_that_has_moved_knows_those_of_its_new_place(start):
    problem, coordinates, walker = start
    chain = gibbs.Chain((walker,), {}, jax.random.key(0))
    chain, _ = gibbs.advance(problem, FORM, (coordinates,), chain, False, 0.8, 5)
    assert np.abs(chain.walkers[0].position - walker.position).max() > 1
    assert_knows_energy_and_gradient(problem, coordinates, chain.walkers[0])


def test_nuts_alone_samples_a_normal_and_tunes_its_step():
    """Rejecting the longest moves changes neither."""

    def too_far(move):
        return jnp.abs(move[0]) > 6

    def step(walker, row):
        walker, stats = nuts.step(lambda y: y @ y / 8, too_far, walker, *row, jnp.array(0.8))
        return walker, (walker.position, stats)

    with precise():
        rows = jax.random.split(jax.random.key(0), 4500), np.arange(4500) < 500
        draws, stats = jax.lax.scan(step, nuts.init(np.zeros(5), None, 0.01), rows)[1]
    np.testing.assert_allclose(np.std(draws[500:], axis=0), 2, rtol=0.06)
    assert 5.5 < np.abs(np.diff(draws[:, 0])).max() <= 6
    assert 0.75 < np.mean(stats["acceptance_rate"][500:]) < 0.95
    steps, depth = np.asarray(stats["n_steps"]), np.asarray(stats["tree_depth"])
    assert np.all((2 ** (depth - 1) <= steps) & (steps < 2**depth))


def test_a_step_from_where_the_energy_is_no_number_is_a_divergence():
    def step(start):
        arguments = (
            walker._replace(position=start),
            jax.random.key(0),
            jnp.array(False),
            jnp.array(0.8),
        )
        return nuts.step(lambda y: (y**2 - jnp.log(y)).sum(), lambda _: False, *arguments)[1]

    with precise():
        walker = nuts.init(np.zeros(1), None, 0.1)
        stats = jax.lax.map(step, jnp.array([[-0.01], [0.7]]))
    assert stats["diverging"].tolist() == [True, False]


@pytest.mark.parametrize("pooling", ["partial", "none"])
def test_pooled_hyperparameters_take_turns_from_shared_values(pooling):
    kernel = wg.kernels.HeavyTailed(wg.kernels.Matern32())
    regression = wg.WGPFR("~ x + (1 | subject)", kernel=kernel, pooling=pooling)
    curves = reference.flat_curves().assign(subject=np.arange(8) // 2)
    with precise():
        _, model, data = recipe_of(regression).start(curves)
        problem, form = problem_of(model, layout_of(model, data)), Form(Treatment.HELD)
        _, of_terms = turns.steps_at(problem, form, model.shared().typical)
        assert set(site_names(*of_terms)) == {"subject_amplitude", "subject_length_scale"}
        x = unconstrain(*of_terms, model.typical)
        assert np.isfinite(np.hstack(evaluate(x, *of_terms))).all()
