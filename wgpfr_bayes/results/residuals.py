"""The table of `Fit.residuals`: each training point against its curve's other points."""

import numpy as np
import pandas as pd

from wgpfr_bayes.geometry.product import parts_of
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.results.diagnose.whitening import Whitener

DRAWS = 12
"""Of a posterior. A point estimate has one, with the points' weights at their peak."""


def residuals(state: State) -> pd.DataFrame:
    model, curves, draws = state.model, state.curves, state.draws(DRAWS)
    each = [
        Whitener(state, {name: value[k] for name, value in draws.items()}, seed=k).left_out
        for k in range(len(draws[COEFFICIENTS]))
    ]
    errors, variances, weights = (np.array(part) for part in zip(*each, strict=True))
    error, variance = errors.mean(axis=0), variances.mean(axis=0) + errors.var(axis=0)
    vectors = np.asarray(model.channels.from_axes(error))
    added = {
        part.label("residual"): np.linalg.norm(vectors[:, part.axes], axis=1)
        * (part.scale * part.manifold.unit_scale)
        for part in parts_of(model.chart.manifold)
    }
    added["standardised"] = np.sqrt(np.mean(error**2 / variance, axis=1))
    added["weight"] = weights.mean(axis=0)
    table = curves.to_frame()[curves.observed]
    for name, column in added.items():
        while name in curves.table.columns:
            name = f"fitted_{name}"
        table[name] = column
    return table.iloc[np.argsort(-added["standardised"], kind="stable")]
