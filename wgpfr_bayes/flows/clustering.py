"""`cluster`: from curves to the numbers that the mixture reads, and from that to labels."""

import numpy as np
import pandas as pd
from einops import rearrange

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.chart.basis import BSpline
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.flows.joining import joined, single_flow
from wgpfr_bayes.flows.mixture import Summaries
from wgpfr_bayes.model.kernels import Noise
from wgpfr_bayes.model.training import observed_curves, training_curves
from wgpfr_bayes.regression import WGPFR, recipe_of
from wgpfr_bayes.runtime import precise

FUNCTIONS, MOST_AXES = 8, 6
MOST_MODES, LEAST_MODE = 16, 1e-5
"""Of the curves' principal modes: how many are kept, and their least share of the variance."""


def cluster(curves: Curves, count: int | None = None) -> pd.DataFrame:
    """Sort curves into flows, each around a mean curve of its own.

    Curves may have their own times and lengths, but time must mean the same for all.

    Args:
        curves: Their covariates are not used.
        count: The number of flows. By default, as many as have a gap between them, and at least
            four curves each.

    Returns:
        By curve: its `cluster`, as text from "c1" for the largest, and the `probability` of that.
        `curves.assign(cluster=found["cluster"])` makes it a factor.
    """
    curves = observed_curves(training_curves(curves), warn=True)
    if count is not None and whole_number(count, "count", 1) > max(len(curves) // 2, 1):
        raise InputError(
            f"{len(curves)} curves are too few for count={count}. Each flow needs two."
        )
    chances = np.ones((len(curves), 1))
    if len(curves) > 1:
        with precise(runs_jax=False):
            chances = joined(single_flow(_summaries(curves)), count).chances
    labels = chances.argmax(axis=1)
    ranks = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
    columns = {"cluster": [f"c{k + 1}" for k in ranks[labels]], "probability": chances.max(axis=1)}
    return pd.DataFrame(columns, pd.Index(curves.ids, name=curves.schema.curve))


def _summaries(curves: Curves) -> Summaries:
    """For the principal modes of all curves together, within a few splines on the leading axes."""
    basis = BSpline(min(FUNCTIONS, len(np.unique(curves.times))), smooth=False)
    _, model, data = recipe_of(WGPFR(kernel=Noise(), basis=basis)).start(curves)
    values = model.chart.to_tangent(data)
    values = values @ np.linalg.svd(values, full_matrices=False)[2][:MOST_AXES].T
    functions = np.linalg.qr(model.chart.phi(data.times))[0] * np.sqrt(len(values))

    def by_curve(rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(rows, data.starts)

    grams = np.array([each.T @ each for each in np.split(functions, data.starts[1:])])
    summaries = Summaries(
        grams=np.kron(np.eye(values.shape[1]), grams),
        scores=rearrange(by_curve(values[..., None] * functions[:, None]), "m a k -> m (a k)"),
        squares=by_curve(np.sum(values**2, axis=1)),
        counts=data.lengths * float(values.shape[1]),
    )
    whole = single_flow(summaries)
    variances, modes = np.linalg.eigh(whole.spread)
    kept = modes[:, variances >= LEAST_MODE * variances.sum()][:, -MOST_MODES:]
    return summaries.within(whole.means[0], kept)
