"""The groups that `Fit.extend` adds: the prior, replicated data and the log densities."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import jax
import numpy as np
import xarray as xr
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem, Shifts, layout_of, problem_of
from wgpfr_bayes.model.program import as_kept, complete
from wgpfr_bayes.model.simulation import prior_sites, simulate, with_coefficients
from wgpfr_bayes.model.sites import expanded
from wgpfr_bayes.results.idata import labelled, point_dataset
from wgpfr_bayes.results.loo.axis_correction import axis_correction
from wgpfr_bayes.results.loo.curve_likelihood import CurveLikelihood
from wgpfr_bayes.shapes import Values

GROUPS = ("prior", "prior_predictive", "posterior_predictive", "log_likelihood", "log_prior")
NEED_PRIORS = ("prior", "prior_predictive", "log_prior")


class Simulator:
    """Draws from a model, for new curves with some curves' covariates and times."""

    def __init__(self, model: Model, data: Observations) -> None:
        self._layout = layout_of(model, data, reduce=False)
        self.problem = problem_of(model, self._layout)

    def sites(
        self, count: int, rng: np.random.Generator, posterior: Values | None = None
    ) -> Values:
        """Draws from the prior; or those of a posterior, with each curve's own sites drawn anew."""
        known = {n: v for n, v in (posterior or {}).items() if n in self.problem.structure.names}
        return jax.tree.map(np.array, _sites(self.problem, known, _keys(rng, count)))

    def coordinates(
        self, draws: Values, rng: np.random.Generator, shifts: Shifts | None = None
    ) -> Float[np.ndarray, "draws rows dim"]:
        """For each draw, tangent data at the anchors. `shifts` are as in `simulate`, by draw."""
        layout, keys = self._layout, _keys(rng, len(draws[COEFFICIENTS]))
        return np.asarray(
            _coordinates(self.problem, layout.rows, len(layout.data.times), draws, keys, shifts)
        )


def _keys(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.integers(2**32, size=(count, 2), dtype=np.uint32)


@compiled(LARGE)
def _sites(problem: Problem, known: Values, keys: Array) -> Values:
    own = [p.name for p in problem.structure.parameters if p.per_curve] if known else None

    def one(arguments: tuple[Values, Array]) -> Values:
        first, second = jax.random.split(arguments[1])
        values = complete(problem, arguments[0] | prior_sites(problem, first, own))
        return as_kept(problem, with_coefficients(problem, values, second))

    return jax.lax.map(one, (known, keys))


@compiled(LARGE, static=(2,))
def _coordinates(
    problem: Problem,
    rows: list[Array],
    count: int,
    draws: Values,
    keys: Array,
    shifts: Shifts | None,
) -> Float[Array, "draws rows dim"]:
    return jax.lax.map(lambda each: simulate(problem, rows, count, *each), (draws, keys, shifts))


def further_groups(
    state: State, names: Sequence[str], draws: int, seed: int
) -> dict[str, xr.Dataset]:
    """The named groups, or all. Each depends on the seed alone, not on the others asked for."""
    names = _available(state, names)
    draws, seed = whole_number(draws, "draws", 1), whole_number(seed, "seed", 0)
    simulator = cache(lambda: Simulator(state.model, state.data))
    prior = cache(lambda: simulator().sites(draws, np.random.default_rng([seed, 0])))

    def build(name: str) -> xr.Dataset:
        rng = np.random.default_rng([seed, GROUPS.index(name)])
        if name != "posterior_predictive":
            state.warn_of_own_model(f"The group {name!r}")
        match name:
            case "prior":
                return labelled(state, {site: value[None] for site, value in prior().items()})
            case "log_likelihood":
                return _log_likelihood(state)
            case "log_prior":
                return _log_prior(state)
            case "prior_predictive":
                values = prior()
            case _:
                picks = np.arange(draws) * (state.shape[0] * state.shape[1]) // draws
                values = simulator().sites(
                    draws, rng, {n: v[picks] for n, v in state.draws().items()}
                )
        points = _points(state, simulator().coordinates(values, rng))
        return point_dataset(state, points[None], ("chain", "draw"))

    return {name: build(name) for name in names}


def _points(
    state: State, draws: Float[np.ndarray, "draws rows dim"]
) -> Float[np.ndarray, "draws rows ..."]:
    """A wide prior can draw a matrix that floating point cannot hold. That draw is NaN."""
    manifold, anchors = state.model.chart.manifold, state.model.chart.anchors_of(state.data)
    points = np.full((len(draws), *state.data.points.shape), np.nan)
    for k, coordinates in enumerate(draws):
        with np.errstate(all="ignore"), suppress(InputError, np.linalg.LinAlgError):
            own = manifold.project(anchors.exp(coordinates))
            points[k] = own if np.isfinite(own).all() else np.nan
    if lost := np.isnan(points).reshape(len(draws), -1).any(axis=1).sum():
        warnings.warn(
            f"{lost} of {len(draws)} replicates lie too far out for floating point, and are NaN. "
            "Count them as larger than all others.",
            DataWarning,
            stacklevel=6,
        )
    return points


def readable(manifold: Manifold, columns: Float[np.ndarray, "rows columns"]) -> np.ndarray | None:
    """A replicate's points. None if it lies so far out that they are no longer valid."""
    with np.errstate(all="ignore"), suppress(InputError):
        return manifold.from_columns(columns) if np.isfinite(columns).all() else None
    return None


def _available(state: State, names: Sequence[str]) -> Sequence[str]:
    if unknown := [name for name in names if name not in GROUPS]:
        raise InputError(f"There is no group {unknown[0]!r} to add. Name any of {GROUPS}.")
    if not state.model.spec.flat:
        return names or GROUPS
    reason = "Flat priors cannot be drawn from, so this fit has no group for the prior."
    if set(names) & set(NEED_PRIORS):
        raise InputError(f'{reason} Use the default priors, with method="map" or "nuts".')
    if not names:
        warnings.warn(reason, stacklevel=4)
    return names or [name for name in GROUPS if name not in NEED_PRIORS]


def _log_prior(state: State) -> xr.Dataset:
    """The priors that a user can set, each for its whole site. Those given others are left out."""
    draws, variables = state.estimate.draws, {}
    for name, prior in state.model.priors.items():
        if isinstance(prior, Distribution):
            values = draws[name].reshape(-1, *draws[name].shape[2:])
            each = jax.lax.map(expanded(prior, values.shape[1:]).log_prob, values)
            variables[name] = ("chain", "draw"), np.asarray(each).reshape(state.shape)
    return xr.Dataset(variables, {"chain": range(state.shape[0]), "draw": range(state.shape[1])})


def _log_likelihood(state: State) -> xr.Dataset:
    likelihood, dims = CurveLikelihood(state), ("chain", "draw", "curve")
    coords = dict(zip(dims, (*map(np.arange, state.shape), state.data.ids), strict=True))
    values, definition = likelihood.of_fitted(state.estimate.draws), likelihood.definition
    group = xr.Dataset({"point": (dims, values)}, coords)
    if (correction := axis_correction(state, likelihood)).any():
        group = (group + correction).assign_coords(axis_correction=("curve", correction))
        definition += " It includes axis_correction, for axes and modes found without the curve."
    return group.assign_attrs(definition=definition)
