"""The user's own priors, and the form in which a Gaussian prior of B is solved."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
import scipy.linalg
from jaxtyping import Float
from numpyro.distributions import Distribution, constraints

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.mean_prior import MeanPrior
from wgpfr_bayes.model.parameters import Parameter
from wgpfr_bayes.model.process.channels import Channels
from wgpfr_bayes.model.sites import innermost
from wgpfr_bayes.shapes import AnyArray

COEFFICIENTS = "coefficients"

Priors = dict[str, Distribution | AnyArray]
"""A distribution or a fixed value, by name."""


class Gaussian(NamedTuple):
    """A Gaussian prior on B that is independent between the axes.

    An axis with the scale s has the precision `precision` + `by_group` / s^2. `log_det` is the
    mean over the axes of its log determinant.
    """

    mean: Float[AnyArray, "dim terms size"]
    precision: Float[AnyArray, "count count"]
    log_det: Float[AnyArray, ""]
    by_group: Float[AnyArray, "groups count count"] | None = None


def resolve(
    defaults: dict[str, Distribution],
    chosen: Mapping[str, Any],
    parameters: Sequence[Parameter],
    terms: Sequence[str] = (),
) -> Priors:
    """The defaults with the user's choices in their place. A fixed value is an array."""
    if unknown := [name for name in chosen if name not in defaults]:
        raise InputError(f"priors has no place for {unknown}. The names are {[*defaults, *terms]}.")
    signed = {p.name for p in parameters if not p.positive} | {COEFFICIENTS}
    priors: Priors = dict(defaults)
    for name, prior in chosen.items():
        if isinstance(prior, dist.Delta):
            prior = np.asarray(prior.v)
        if isinstance(prior, Distribution):
            priors[name] = _checked(name, prior, defaults[name].shape(), name not in signed)
        elif isinstance(prior, Real | np.ndarray | list | tuple) and name != COEFFICIENTS:
            priors[name] = _fixed(name, prior, defaults[name].shape(), name not in signed)
        else:
            raise InputError(
                f"The prior of {name!r} must be a NumPyro distribution, not {prior!r}. A number "
                "fixes a hyperparameter, but not the coefficients."
            )
    return priors


def as_gaussian(
    prior: Distribution,
    shape: tuple[int, ...],
    inverse_root: Float[np.ndarray, "terms terms"],
    channels: Channels,
) -> Gaussian | None:
    """The prior as a `Gaussian` over the coefficients that the solvers see, if it has that form."""
    prior, size, width = innermost(prior), shape[2], channels.width
    if isinstance(prior, MeanPrior):
        return _on_axes(prior, inverse_root, channels)
    if isinstance(prior, dist.Normal):
        roots = [np.broadcast_to(prior.scale, shape)]
    elif isinstance(prior, dist.MultivariateNormal):
        roots = [np.broadcast_to(prior.scale_tril, (*shape, size))]
    elif isinstance(prior, dist.MatrixNormal):
        roots = [
            np.broadcast_to(root, (shape[0], *root.shape[-2:]))
            for root in (prior.scale_tril_row, prior.scale_tril_column)
        ]
    else:
        return None
    if any((root != root[0]).any() for root in roots):
        return None
    first = [np.asarray(root[0], dtype=float) for root in roots]
    if isinstance(prior, dist.MatrixNormal):
        inverse = np.kron(np.linalg.solve(first[0], inverse_root), np.linalg.inv(first[1]))
    else:
        blocks = [np.diag(1 / r) if r.ndim == 1 else np.linalg.inv(r) for r in first[0]]
        inverse = scipy.linalg.block_diag(*blocks) @ np.kron(inverse_root, np.eye(size))
    precision = np.kron(inverse.T @ inverse, np.eye(width))
    log_det = 2 * width * np.linalg.slogdet(inverse)[1]
    return Gaussian(np.broadcast_to(prior.loc, shape).astype(float), precision, log_det)


def _on_axes(
    prior: MeanPrior, inverse_root: Float[np.ndarray, "terms terms"], channels: Channels
) -> Gaussian:
    """The prior must be `on` these channels."""
    size, widths = prior.loc.shape[2], prior.widths / channels.scale
    firsts, follow = channels.first_axes, np.repeat(prior.follow, size) > 0
    turn = np.kron(prior.unturn @ inverse_root, np.eye(size))
    inverse = scipy.linalg.solve_triangular(prior.root, turn, lower=True)
    log_det = 2 * np.linalg.slogdet(inverse)[1] - 2 * follow.sum() * np.log(prior.widths).mean()
    plain, scaled = (inverse[rows].T @ inverse[rows] for rows in (~follow, follow))
    by_group = scaled / widths[firsts, None, None] ** 2 if follow.any() else None
    width = channels.width
    return Gaussian(prior.loc, np.kron(plain, np.eye(width)), width * log_det, by_group)


def _require_shape(name: str, given: tuple[int, ...], shape: tuple[int, ...]) -> None:
    pairs = zip(given[::-1], shape[::-1], strict=False)
    if len(given) > len(shape) or any(a not in (1, b) for a, b in pairs):
        raise InputError(
            f"The prior of {name!r} has shape {given}, which does not broadcast to {shape}. "
            "See model.default_priors(curves)."
        )


def _checked(name: str, prior: Distribution, shape: tuple, positive: bool) -> Distribution:
    _require_shape(name, prior.shape(), shape)
    if prior.event_shape != shape[len(shape) - prior.event_dim :] or prior.support.is_discrete:
        raise InputError(f"The prior of {name!r} must be continuous, on arrays of shape {shape}.")
    support = prior.support
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    if positive and not np.all(np.asarray(getattr(support, "lower_bound", -1.0)) >= 0):
        raise InputError(
            f"{name!r} is positive, but its prior {type(prior).__name__} allows negative values. "
            "Use LogNormal, Gamma or HalfNormal, or truncate it at zero."
        )
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), prior)


def _fixed(name: str, value: Any, shape: tuple[int, ...], positive: bool) -> np.ndarray:
    value = np.asarray(value, dtype=float)
    _require_shape(name, value.shape, shape)
    if not np.isfinite(value).all() or (positive and (value <= 0).any()):
        raise InputError(f"{name!r} cannot be fixed at {value}. Give a finite, positive number.")
    return np.broadcast_to(value, shape)
