"""What `uncertainty="checked"` reports in place of the posterior of B.

It keeps the model's basis and its prior of B. But every curve counts alike, whatever weight the
kernel gives it, and the error is that of `means.sandwich`.
"""

from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
import scipy.stats
from jaxtyping import Float

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.means.equations import Regression
from wgpfr_bayes.means.sandwich import Sandwich, posterior_mean
from wgpfr_bayes.means.smoothing import reweighed
from wgpfr_bayes.means.working import Working
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.own_parts import noise_variances
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.runtime import precise
from wgpfr_bayes.shapes import Values

BLOCK, LEAST_BLOCK, BLOCK_NUMBERS = 2000, 200, 50_000_000
"""Draws come in blocks, and bands from the first. A very large B has smaller ones."""


class CheckedMean:
    """From a model whose prior of B is Gaussian, its data and its draws.

    Attributes:
        estimate: Of B.
    """

    def __init__(self, model: Model, data: Observations, draws: Values) -> None:
        assert model.gaussian is not None
        chart, channels = model.chart, model.channels
        self._model, self._data, self._posterior = model, data, draws
        widths = model.scales.widths(channels)
        self._to_frame = np.asarray(channels.rotation) * widths
        to_axes = np.asarray(channels.rotation) / widths

        values = chart.to_tangent(data)
        values += chart.offsets(chart.coefficients, data.times, data.row_design)
        errors = np.mean(noise_variances(model, data, draws) / widths**2, axis=1)
        regression = Regression(data, chart.phi, values @ to_axes, errors)
        centre = (regression.root @ model.gaussian.mean).reshape(len(widths), -1).T @ to_axes
        self._priors = [(each, centre[:, axes], axes) for each, axes in _precisions(model, widths)]

        def estimate(working: Working) -> np.ndarray:
            self._equations, result = regression.equations(working), np.empty_like(centre)
            for prior in self._priors:
                result[:, prior[2]] = posterior_mean(self._equations, *prior)[: len(centre)]
            return result

        self.estimate = self._as_b(estimate(reweighed(regression, estimate)))
        self.block = 2 * int(np.clip(BLOCK_NUMBERS // centre.size, LEAST_BLOCK, BLOCK) // 2)

    def draws(self, count: int = 1) -> Float[np.ndarray, "_ dim terms size"]:
        """At least so many, with Gaussian errors. `stretches` makes those Student-t."""
        more = [self._block(k) for k in range(1, -(-count // self.block))]
        return np.concatenate([self._first_block, *more]) if more else self._first_block

    def stretches(self, count: int) -> Float[np.ndarray, " count"]:
        """All results share these, so they are for the term with the fewest degrees of freedom."""
        chart, intercept = self._model.chart, self._model.coding.design.terms[0] == "Intercept"
        rows, values = np.eye(chart.coefficients.shape[1]), chart.phi(np.linspace(*chart.span, 9))
        effects = rows[1:] if intercept and len(rows) > 1 else rows
        degrees = np.median(self.degrees(effects[:, None, :, None] * values[:, None]), axis=1)
        return np.resize(t_stretches(degrees.min(), self.block), count)

    def degrees(
        self, weights: Float[np.ndarray, "*results terms size"]
    ) -> Float[np.ndarray, "*results"]:
        """Of freedom, for these combinations of one coordinate's coefficients."""
        orthonormal = self._model.scales.inverse_root.T @ weights
        columns = orthonormal.reshape(-1, np.prod(weights.shape[-2:])).T
        with precise(runs_jax=False):
            found = self._sandwiches[0].degrees(columns).reshape(weights.shape[:-2])
        curves, terms = self._data.design.shape
        return np.clip(found, 1, curves - terms)

    @cached_property
    def moves(self) -> Values:
        """By term, what takes the posterior's mean to this estimate.

        Fitted levels move the other way, so that their own mean curves stay where they can.
        """
        model, data = self._model, self._data
        move = self.estimate - self._posterior[COEFFICIENTS].mean(axis=0)
        if not model.further:
            return {COEFFICIENTS: move}
        levels = scipy.sparse.hstack([each.matrix for each in data.memberships])
        design = data.design * (data.factor_of == 0)
        taken = [scipy.sparse.linalg.lsqr(levels, u, atol=1e-12, btol=1e-12)[0] for u in design.T]
        both = np.vstack([np.eye(design.shape[1]), -np.transpose(taken)])
        return model.structure.by_term(both @ move)

    @cached_property
    def _sandwiches(self) -> list[Sandwich]:
        with precise(runs_jax=False):
            return [Sandwich.of(self._equations, *prior) for prior in self._priors]

    @cached_property
    def _first_block(self) -> Float[np.ndarray, "draws dim terms size"]:
        return self._block(0)

    def _block(self, number: int) -> Float[np.ndarray, "draws dim terms size"]:
        """Its halves mirror each other, and the units' xi are orthogonal if there is room.

        So the draws' mean is the estimate, and their spread has next to no Monte Carlo error.
        """
        rng, half = np.random.default_rng(number), self.block // 2
        xi = rng.standard_normal((half, len(self._sandwiches[0].influences)))
        if xi.shape[1] <= half:
            xi = scipy.linalg.solve_triangular(
                np.linalg.cholesky(xi.T @ xi / half), xi.T, lower=True
            ).T
        errors = np.empty((half, self.estimate[0].size, len(self.estimate)))
        for sandwich, (_, _, axes) in zip(self._sandwiches, self._priors, strict=True):
            errors[..., axes] = sandwich.errors(xi, rng)
        errors = self._as_b(errors)
        return self.estimate + np.concatenate([errors, -errors])

    def _as_b(self, values: Float[np.ndarray, "*draws count dim"]) -> np.ndarray:
        shape = *values.shape[:-2], *self._model.chart.coefficients.shape
        return self._model.scales.inverse_root @ (self._to_frame @ values.mT).reshape(shape)


def t_stretches(degrees: float, count: int) -> Float[np.ndarray, " count"]:
    """sqrt(degrees / chi-squared), at evenly spaced quantiles. The two halves are the same."""
    half = -(-count // 2)
    shares = (np.random.default_rng(0).permutation(half) + 0.5) / half
    return np.resize(np.sqrt(degrees / scipy.stats.chi2.ppf(shares, degrees)), count)


def _precisions(
    model: Model, widths: Float[np.ndarray, " dim"]
) -> list[tuple[Float[np.ndarray, "count count"], np.ndarray]]:
    """The prior's on the axes divided by `widths`, each with the axes that share it."""
    assert model.gaussian is not None
    channels, (_, plain, _, by_group) = model.channels, model.gaussian
    plain = np.asarray(plain)[:: channels.width, :: channels.width]
    found = list[tuple[np.ndarray, list[int]]]()
    for axis, (group, scale) in enumerate(zip(channels.axis_groups, channels.scale, strict=True)):
        own = widths[axis] ** 2 * (plain + (0 if by_group is None else by_group[group] / scale**2))
        if found and np.allclose(np.diag(own), np.diag(found[-1][0]), rtol=1e-9, atol=0):
            found[-1][1].append(axis)
        else:
            found.append((own, [axis]))
    return [(precision, np.array(axes)) for precision, axes in found]
