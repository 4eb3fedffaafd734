import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from wgpfr_bayes.datasets import paper_shapes, paper_sphere


def rms(a, b):
    return np.sqrt(np.mean(np.sum((a - b) ** 2, axis=-1)))


def oracle_errors(points, curves=1000):
    """Each curve's chordal error with 15 random points, the last 5 and the last 15 held out."""
    data, rng = paper_sphere(curves, points), np.random.default_rng(0)
    order, errors = np.arange(points), []
    for curve in range(curves):
        masks = [rng.permutation(order) >= 15, order < points - 5, order < points - 15]
        errors.append([rms(data.oracle(curve, m)[~m], data.points[curve, ~m]) for m in masks])
    return np.array(errors)


@pytest.mark.parametrize(
    ("points", "expected"), [(20, [0.0349, 0.0291, 0.0758]), (60, [0.0230, 0.0248, 0.0255])]
)
def test_sphere_oracle_matches_a_separate_implementation(points, expected):
    # The expected figures are averages over 1,000 curves too, so both sides have this error.
    errors = oracle_errors(points)
    standard_error = errors.std(axis=0) * np.sqrt(2 / len(errors))
    assert np.all(np.abs(errors.mean(axis=0) - expected) < 3.5 * standard_error)


def test_sphere_oracle_equals_conditioning_in_embedding_coordinates():
    data, seen = paper_sphere(2, 8), np.arange(8) % 3 > 0
    sphere, t, mean = data.curves.manifold, data.times, data.means[1]
    theta = [(0.012, 3, 0.01, 0.01), (0.017, 3.1, 0.011, 0.012), (0.015, 3.2, 0.012, 0.013)]
    gaps, products = np.subtract.outer(t, t), np.outer(t, t)
    signal = sum(
        np.kron(v * np.exp(-(gaps**2) / 2 / w) + a0 + a1 * products, np.diag(axis))
        for (v, w, a0, a1), axis in zip(theta, np.eye(3), strict=True)
    )
    total = signal + np.diag(np.tile([0.02, 0.015, 0.01], 8) ** 2)
    project = block_diag(*[np.eye(3) - np.outer(p, p) for p in mean])
    given, logs = project[np.repeat(seen, 3)], sphere.log(mean, data.points[1])[seen].ravel()
    vectors = project @ signal @ given.T @ np.linalg.pinv(given @ total @ given.T, 1e-10) @ logs
    assert_allclose(data.oracle(1, seen), sphere.exp(mean, vectors.reshape(8, 3)), atol=1e-10)


def test_sphere_means_follow_the_papers_formulas():
    data, t = paper_sphere(2, 20), 7 / 19

    def exp(p, v):
        return np.cos(np.linalg.norm(v)) * p + np.sinc(np.linalg.norm(v) / np.pi) * v

    def beta(weight):
        v = np.zeros(3)
        for i in range(1, 21):
            wave = np.sin if i % 2 else np.cos
            v += weight(i) * wave(2 * np.pi * i * np.array([t, (t + 1) / 2, (t + 2) / 2]))
        flat = v - (v @ base) * base
        return flat / np.linalg.norm(flat) * np.linalg.norm(v)

    base = exp(np.eye(3)[2], np.array([np.sin(t * np.pi / 2) ** 2, np.sin(t * np.pi) ** 3, 0]))
    first, second = beta(lambda i: i / 120), beta(lambda i: -0.5 * np.sin(i / 60) ** 0.5)
    assert_allclose(data.base[7], base, atol=1e-12)
    assert_allclose(data.means[:, 7], [exp(base, first), exp(base, first + second)], atol=1e-12)


def test_sphere_noise_is_projected_and_not_rescaled():
    data = paper_sphere(1000, 20)
    variance = (1 - data.means**2) @ np.array([0.02, 0.015, 0.01]) ** 2
    assert rms(data.points, data.latent) == pytest.approx(np.sqrt(variance.mean()), rel=0.02)


def test_shape_means():
    data = paper_shapes(2, 20)
    kendall, rank = data.curves.manifold, np.arange(1, 21)
    assert_array_equal(data.means[0], data.base)
    expected = np.abs(np.sin(data.times) ** 3 * np.sin(2 * rank) / 2)
    assert_allclose(kendall.dist(data.base, data.means[1]), expected, atol=1e-12)
    radii = np.linalg.norm(data.base, axis=-1)
    assert_allclose(radii[0], 80**-0.5)
    assert radii[-1].max() / radii[-1].min() == pytest.approx(1.75**0.5, rel=0.01)


@pytest.mark.parametrize("landmarks", [3, 8, 80])
def test_shape_residuals_are_horizontal_and_of_one_size(landmarks):
    data = paper_shapes(4000 // landmarks // 2 * 2, 5, landmarks)
    kendall = data.curves.manifold
    assert_allclose(data.points, kendall.project(data.points), atol=1e-12)
    assert_allclose(
        kendall.exp(data.means, kendall.log(data.means, data.points)), data.points, atol=1e-12
    )
    variance = np.mean(kendall.dist(data.means, data.points) ** 2, axis=0)
    assert_allclose(variance, 0.012 + 0.01 + 0.01 * data.times**2 + 0.02**2, rtol=0.1)


def test_shape_oracle_comes_close_to_the_noise():
    data, seen = paper_shapes(), np.arange(20) % 2 == 0
    predicted = np.array([data.oracle(curve, seen) for curve in range(10)])
    error = data.curves.manifold.dist(predicted, data.points)[:, ~seen]
    assert 0.02 < np.sqrt(np.mean(error**2)) < 0.024


@pytest.mark.parametrize("generator", [paper_sphere, paper_shapes])
def test_seed_changes_the_residuals_only(generator):
    first, again, other = (generator(4, 6, seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first.points, again.points)
    assert_array_equal(first.means, other.means)
    assert not np.allclose(first.points, other.points)
    assert_allclose(first.oracle(3, np.zeros(6, bool)), first.means[3], atol=1e-12)
