"""How the variance around the common mean curve divides between covariates, subjects and the rest.

Each variance is a mean over the training rows of a squared distance, in the chart. For each draw:

- the covariates' is that of the mean curves around the one curve that fits them all best;
- a grouping's is that of a new level's curve under the model;
- the residuals' is that of the points around their mean and levels. Bayesian bootstrap weights on
  the curves add the doubt of having seen these curves and no others.

In a checked fit the last two are those of `spread`, whose first draw is the estimate.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Float

from wgpfr_bayes.arguments import checked_probability
from wgpfr_bayes.geometry.product import Part, parts_of
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.results.effects.covariances import of_levels
from wgpfr_bayes.results.effects.lengths import length_interval
from wgpfr_bayes.results.effects.spread import DRAWS, Spread
from wgpfr_bayes.shapes import AnyArray, Values


def variance_components(state: State, prob: float) -> pd.DataFrame:
    prob, parts = checked_probability(prob), parts_of(state.model.chart.manifold)
    if state.checked:
        means, others = _differences(state, _checked_draws(state)), dict(Spread(state).variances())
    else:
        draws = state.draws(DRAWS)
        means, others = _differences(state, draws[COEFFICIENTS]), dict(_variances(state, draws))
    tables = {part.name: _table(part, means, others, prob, bool(state.checked)) for part in parts}
    table = tables[""] if "" in tables else pd.concat(tables, names=["part"])
    table = table if state.sampled or state.checked else table.drop(columns=["lower", "upper"])
    table.attrs["prob"] = prob
    return table


def _checked_draws(state: State) -> Float[np.ndarray, "draws dim terms size"]:
    """Of B, in pairs that mirror each other."""
    assert state.checked is not None
    half = np.resize(state.checked.draws(), (DRAWS // 2, *state.checked.estimate.shape))
    return np.concatenate([half, 2 * state.checked.estimate - half])


def _differences(
    state: State, coefficients: Float[AnyArray, "draws dim terms size"]
) -> Float[np.ndarray, "draws dim k"]:
    """Vectors whose squared length on each coordinate is the covariates' variance.

    With the regressors X and the basis F at the rows, that is b'(X'X - X'F (F'F)^+ F'X) b / rows.
    """
    model, data = state.model, state.data
    x, phi = (
        data.regressors(model.chart.phi, model.scales.inverse_root),
        model.chart.phi(data.times),
    )
    cross = x.T @ phi
    left = (x.T @ x).toarray() - cross @ scipy.linalg.pinvh(phi.T @ phi, rtol=1e-10) @ cross.T
    values, vectors = np.linalg.eigh(left / len(phi))
    root = vectors[:, values > 1e-9] * np.sqrt(values[values > 1e-9])
    return (model.scales.design_root @ coefficients).reshape(*coefficients.shape[:2], -1) @ root


def _variances(state: State, draws: Values) -> Iterator[tuple[str, Float[np.ndarray, "draws dim"]]]:
    """Of each grouping and of the residuals, on each coordinate."""
    model, data, channels = state.model, state.data, state.model.channels
    phi = model.chart.phi(data.times)
    gram = phi.T @ phi / len(phi)
    for k, each in enumerate(model.further):
        by_group, modes = of_levels(model, draws, k)
        on_axes = np.einsum("sgkl,kl->sg", by_group, gram)[:, channels.axis_groups]
        own = (on_axes * channels.scale**2) @ np.asarray(channels.rotation).T ** 2
        yield ":".join(each.term.by), own + np.sum(modes * (modes @ gram), axis=(1, 3))

    tangent, rng, result = model.chart.to_tangent(data), np.random.default_rng(0), []
    for coefficients in model.structure.joined(draws):
        fitted = model.offsets(data, model.structure.by_term(coefficients - model.anchor))
        weights = rng.exponential(size=len(data.ids)) if state.sampled else np.ones(len(data.ids))
        result.append(np.average((tangent - fitted) ** 2, axis=0, weights=weights[data.index]))
    yield "residual", np.array(result)


def _table(
    part: Part,
    means: Float[np.ndarray, "draws dim k"],
    others: dict[str, Float[np.ndarray, "draws dim"]],
    prob: float,
    checked: bool,
) -> pd.DataFrame:
    """The covariates' variance over the rest is a squared length, and so gets `length_interval`.

    Under a wide prior its draws exceed the truth by twice their own variance: once from the
    estimate's error, and once from their spread around it. That is taken off, so that no effect
    explains about nothing. A narrow prior has no such excess, so the rest's lower ends keep it.
    """
    variances = np.array([each[:, part.axes].sum(axis=1) for each in others.values()])
    variances[-1] += np.minimum(variances[:-1], 0.0).sum(axis=0)  # a moment can be negative
    variances = np.maximum(variances, 0.0)
    rest = np.maximum(variances.sum(axis=0), 1e-300)
    middle = slice(1 if checked else None)
    differences = means[:, part.axes].reshape(len(rest), -1)
    vectors = differences / np.sqrt(np.maximum(rest, 0.1 * rest[0]) if checked else rest)[:, None]
    plain = np.sum(vectors**2, axis=1)
    ratios = plain - 2 * vectors.var(axis=0).sum()
    unbiased = (np.sum(differences.mean(axis=0) ** 2) - differences.var(axis=0).sum()) / rest[0]
    ratio = max(unbiased if checked else ratios.mean(), 0.0)
    lower = np.quantile(variances / rest / (1 + plain), (1 - prob) / 2, axis=1)
    upper = np.quantile(variances / rest / (1 + np.maximum(ratios, 0.0)), (1 + prob) / 2, axis=1)
    shares = (variances / rest)[:, middle].mean(axis=1) / (1 + ratio)
    table = pd.DataFrame(
        np.column_stack([shares, lower, upper]), list(others), ["share", "lower", "upper"]
    )
    if vectors.size:
        own = np.r_[ratio, np.square(length_interval(vectors, prob))]
        own[1] = min(own[:2])
        table = pd.concat([pd.DataFrame([own / (1 + own)], ["covariates"], table.columns), table])
    unit = part.scale * part.manifold.unit_scale
    table["sd"] = unit * np.sqrt(table["share"] * rest[middle].mean() * (1 + ratio))
    return table.rename_axis("source")
