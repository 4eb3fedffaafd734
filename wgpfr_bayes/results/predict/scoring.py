"""The scores of predicted points."""

import numpy as np

from wgpfr_bayes.geometry.product import distances, parts_of
from wgpfr_bayes.results.predict.prediction import Prediction, regions_of

SAMPLES = 200


def point_scores(
    prediction: Prediction, truth: np.ndarray, prob: float, seed: int
) -> dict[str, np.ndarray]:
    """The energy score is E d(X, y) - E d(X, X') / 2, for independent draws X and X'."""
    whole = regions_of(prediction).manifold
    scores = distances(whole, prediction.mean, truth)
    scores["log_density"] = prediction.log_prob(truth)
    both = prediction.sample(SAMPLES, seed), truth
    for part in parts_of(whole):
        manifold, (samples, points) = part.manifold, map(part.of, both)
        apart = manifold.dist(samples, np.roll(samples, 1, axis=0))
        energy = np.mean(manifold.dist(samples, points) - apart / 2, axis=0)
        scores[part.label("energy")] = manifold.unit_scale * energy
    return scores | {"covered": prediction.contains(truth, prob).astype(float)}
