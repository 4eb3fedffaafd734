"""The principal modes of variation: the leading eigenfunctions of each draw's covariance."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse.linalg
import xarray as xr
from jaxtyping import Float

from wgpfr_bayes.arguments import checked_probability, whole_number
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.process.channels import Channels
from wgpfr_bayes.results.effects.bands import Fields, checked_times, dataset, in_own_frames
from wgpfr_bayes.results.effects.covariances import Variation, of_curves, of_levels
from wgpfr_bayes.results.effects.spread import Spread

DRAWS = 400
CURVES = "curves"


def principal_modes(
    state: State, count: int, of: str | None, times: Any, prob: float
) -> xr.Dataset:
    model, chart, times = state.model, state.model.chart, checked_times(state, times)
    count, prob = whole_number(count, "count", 1), checked_probability(prob)
    if count >= (most := chart.manifold.dim * len(times)):
        raise InputError(f"count must be below {most}, the number of times and coordinates.")
    if not model.channels.on_axes:
        raise InputError('modes needs residuals="parallel".')
    groupings = [":".join(each.term.by) for each in model.further]
    if of not in (None, CURVES, *groupings):
        raise InputError(f"of must be None or one of {[CURVES, *groupings]}, not {of!r}.")
    whose = f" between levels of {of}" if of in groupings else " of single curves" * bool(of)
    title = f"Modes of variation{whose}"
    if state.checked:
        shares, modes = Spread(state).modes(count, of, times)
    else:
        shares, modes = _of_model(state, count, of, times)
    for own in modes.swapaxes(0, 1):
        own *= _signs(own.reshape(len(own), -1))[:, None, None]

    base = chart.base.at(times)
    vectors = base.vectors(modes.reshape(-1, *modes.shape[2:]))
    coordinates = in_own_frames(chart.manifold, base.points, vectors).reshape(modes.shape)
    share = shares[0] if state.checked else shares.mean(axis=0)
    words = [f"mode {k} ({each:.0%})" for k, each in enumerate(share, start=1)]
    labels = "mode", range(1, count + 1), words
    fields = Fields(title, times, base.points, coordinates, labels, resampled=bool(state.checked))
    # Each draw's sign was chosen, so that a mode is not zero is no finding.
    result = dataset(state, fields, prob).drop_vars(
        ["excludes_zero", "errors", "degrees"], errors="ignore"
    )
    result["share"] = "mode", share
    if len(shares) > 1 or state.sampled:
        lower, upper = np.quantile(shares, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        result = result.assign(share_lower=("mode", lower), share_upper=("mode", upper))
    return result


def _of_model(
    state: State, count: int, of: str | None, times: Float[np.ndarray, " times"]
) -> tuple[Float[np.ndarray, "draws count"], Float[np.ndarray, "draws count times dim"]]:
    variation = _variation(state, of, times)
    if not variation.modes.size:
        warnings.warn(
            "This fit has no learned modes, so each mode follows the kernel's form along one fixed "
            "axis, and its bands leave out any doubt about that. Add Modes() to the kernel.",
            DataWarning,
            stacklevel=4,
        )
    elif not state.model.structure.free_modes:
        warnings.warn(
            "The default kernel estimates its modes' directions once, so these bands leave out any "
            'doubt about them. Use uncertainty="checked", or give a kernel with Modes().',
            DataWarning,
            stacklevel=4,
        )
    each = [_leading(state.model.channels, *draw, count) for draw in zip(*variation, strict=True)]
    shares, modes = zip(*each, strict=True)
    return np.array(shares), np.array(modes)


def _variation(state: State, of: str | None, times: Float[np.ndarray, " times"]) -> Variation:
    model, draws = state.model, state.model.for_new_curves(state.draws(DRAWS))
    groupings = {":".join(each.term.by): k for k, each in enumerate(model.further)}
    phi = model.chart.phi(times)
    parts = [
        of_levels(model, draws, k).at(phi) for name, k in groupings.items() if of in (None, name)
    ]
    if of is None or of not in groupings:
        parts.append(of_curves(model, draws, times))
    total = Variation.total(parts)
    if not (total.by_group.any() or total.modes.any()):
        raise InputError("In this model the curves differ only by noise, so they have no modes.")
    return total


def _leading(
    channels: Channels,
    by_group: Float[np.ndarray, "groups times times"],
    modes: Float[np.ndarray, "rank dim times"],
    count: int,
) -> tuple[Float[np.ndarray, " count"], Float[np.ndarray, "count times dim"]]:
    """Their shares of the variance, and one standard deviation along each."""
    rotation, dim, times = np.asarray(channels.rotation), len(channels.scale), by_group.shape[1]
    blocks = by_group[channels.axis_groups] * np.asarray(channels.scale)[:, None, None] ** 2
    rows = (rotation.T @ modes).reshape(len(modes), dim * times)
    total = np.einsum("att->", blocks) + np.sum(rows**2)

    def apply(vector: np.ndarray) -> np.ndarray:
        own = (blocks @ vector.reshape(dim, times, 1)).ravel()
        return (own + (rows @ vector.ravel()) @ rows) / total

    operator = scipy.sparse.linalg.LinearOperator((dim * times,) * 2, apply, dtype=float)
    start = np.random.default_rng(0).standard_normal(dim * times)
    shares, vectors = scipy.sparse.linalg.eigsh(operator, count, which="LA", v0=start, tol=1e-10)
    shares, vectors = np.maximum(shares[::-1], 0.0), vectors.T[::-1].reshape(count, dim, times)
    return shares, np.sqrt(total * shares)[:, None, None] * (rotation @ vectors).mT


def _signs(draws: Float[np.ndarray, "draws n"]) -> Float[np.ndarray, " draws"]:
    """They turn each draw towards the draws' main direction, whose largest entry is positive."""
    main = np.linalg.eigh(draws @ draws.T)[1][:, -1] @ draws
    return np.where(draws @ main * main[np.abs(main).argmax()] < 0, -1.0, 1.0)
