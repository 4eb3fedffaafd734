"""Whether the data, and not a prior or a bound, decide the hyperparameters."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import jax
import numpy as np
import scipy.stats
from jaxtyping import Bool
from numpyro.distributions import Distribution

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.latents.point_noise import RATIO
from wgpfr_bayes.model.parameters import (
    LOG_WIDTH,
    NOISE,
    NOISE_SCALE,
    SCALE,
    LengthScale,
    Parameter,
)
from wgpfr_bayes.model.sites import expanded
from wgpfr_bayes.results.diagnose.finding import LEVEL, Finding, listed, worst_curves
from wgpfr_bayes.results.diagnose.free_estimate import FreeEstimate
from wgpfr_bayes.shapes import AnyArray, Values

MAX_LOG_ERROR = 0.75
"""With this standard deviation of its logarithm, a 90% interval spans a factor of 12."""
MAX_RANGES = 10
"""From so many times the range of its input on, only the prior bounds a length scale above."""
LEAST_GAP = np.log(1.5)
PRIOR_TAIL = 0.001
PRIOR_DRAWS = 10_000
AT_BOUND, AT_FLOOR = np.log(1.1), 3.0


class Hyperparameters:
    """The three checks. The likelihood is differentiated only if one of them needs it."""

    def __init__(self, state: State) -> None:
        self.state, self.model = state, state.model
        self.parameters, self.chosen = self.model.structure.parameters, self.model.spec.chosen

    def unidentified(self) -> Iterator[Finding]:
        for parameter in self.parameters:
            name = parameter.name
            if not isinstance(parameter, LengthScale) or parameter in self.model.structure.of_terms:
                continue
            if isinstance(self.model.priors[name], np.ndarray):
                continue
            logs = np.log(self.state.draws()[name])
            errors = self._typical(logs.std(axis=0)) if self.state.sampled else self._errors[name]
            ranges = np.exp(self._typical(np.median(logs, axis=0))) / parameter.unit(
                self.model.scales
            )
            if not (loose := (errors > MAX_LOG_ERROR) | (ranges > MAX_RANGES)).any():
                continue
            reason = f"its standard error is a factor of {np.exp(errors.max()):.1f}"
            if errors.max() <= MAX_LOG_ERROR:
                reason = f"it is {ranges.max():.0f} times the range of its input"
            if (ranges > 1)[loose].all():
                remedy = (
                    f"The residuals hardly change with {parameter.column!r}: take it out of the "
                    "kernel."
                    if parameter.column
                    else "The residuals hardly bend: use Constant() + Linear() for this kernel."
                )
            else:
                remedy = "Take this kernel out, or give the length scale a prior or a value."
            yield Finding(
                "unidentified_length_scale",
                f"The data do not determine {self._label(name, loose)}: {reason}, so do not "
                f"interpret it. {remedy}",
            )

    def prior_conflicts(self) -> Iterator[Finding]:
        """For the user's priors and fixed values. The defaults follow the data."""
        for parameter in (p for p in self.parameters if p.name in self.chosen):
            name = parameter.name
            if (ends := self._prior_range(parameter)) is None:
                continue
            value, error = self._suggested(parameter)
            gap = np.maximum(ends[0] - value, value - ends[1])
            critical = scipy.stats.norm.isf(LEVEL / (2 * gap.size * len(self.chosen)))
            if not (apart := gap > np.maximum(critical * error, LEAST_GAP)).any():
                continue
            worst = np.where(apart, gap, 0).argmax()
            numbers = np.array([np.ravel(each)[worst] for each in (value, *ends)])
            value, low, high = np.exp(numbers) if parameter.positive else numbers
            allowed = f"its prior lies between {low:.3g} and {high:.3g}. Widen or move the prior"
            if low == high:
                allowed = f"it is fixed at {low:.3g}. Let the data decide it"
            yield Finding(
                "prior_conflict",
                f"The data put {self._label(name, apart)} near {value:.3g}, but {allowed}, and "
                "check the units against model.default_priors(curves).",
            )

    def bounds(self) -> Iterator[Finding]:
        for parameter in self.parameters:
            value = np.median(self.state.draws()[parameter.name], axis=0)
            scale, ends = parameter.unit(self.model.scales), np.array(parameter.bounds)
            position, (low, high) = parameter.free(value / scale), parameter.free(ends)
            cases = {}
            if parameter.name == NOISE:
                floor = (
                    "is at its floor: the kernel alone passes through every point, as it does if "
                    "the data were smoothed, interpolated or repeated. So it is no estimate of "
                    "the measurement error, and regions leave that error out. If it matters, fit "
                    'the raw points, or fix the noise with priors={"noise": ...}.'
                )
                cases[floor] = value < AT_FLOOR * self.model.process.floor
            if self.model.spec.flat:
                remedy = (
                    "bound that stands in for a flat prior, so it is no estimate. Simplify the "
                    'kernel, or use the default priors with method="map" or "nuts".'
                )
                if parameter.name != NOISE:
                    cases[f"is at the lower {remedy}"] = position < low + AT_BOUND
                cases[f"is at the upper {remedy}"] = position > high - AT_BOUND
            for text, reached in cases.items():
                if not reached.any():
                    continue
                curves: tuple[Any, ...] = ()
                if reached.ndim > scale.ndim:
                    curves = worst_curves(self.state, reached.sum(axis=1), reached.any(axis=1))
                    reached = reached.any(axis=0)
                where = f" of curves {listed(curves)}" if curves else ""
                label = self._label(parameter.name, reached)
                yield Finding("at_bound", f"{label}{where} {text}", curves)

    @cached_property
    def _free(self) -> FreeEstimate:
        return FreeEstimate(self.state)

    @cached_property
    def _errors(self) -> Values:
        """A point estimate's standard errors on the free scale, priors included."""
        free, weak = self._free, LOG_WIDTH**-2
        sets = 1 if self.model.structure.shared else len(self.state.data.ids)
        more = np.full(len(free.names), weak * (1 - 1 / sets))
        for parameter in (p for p in self.parameters if p.name in self.chosen):
            if (ends := self._prior_range(parameter)) is not None:
                width = np.ravel(ends[1] - ends[0]) / (2 * scipy.stats.norm.isf(PRIOR_TAIL))
                more[free.names == parameter.name] += np.maximum(width, 1e-6) ** -2 - weak
        return free.errors(free.precision / sets + np.diag(more))

    def _suggested(self, parameter: Parameter) -> tuple[np.ndarray, np.ndarray]:
        """Where the data put a hyperparameter on its free scale, and the standard error."""
        name, draws = parameter.name, parameter.free(self.state.draws()[parameter.name])
        in_kernel = parameter in self.model.covariance.parameters or parameter.per_curve
        fixed = not isinstance(self.model.priors[name], Distribution)
        if not (in_kernel or (fixed and name in self._free.names)):
            return np.median(draws, axis=0), draws.std(axis=0)
        between = draws[-1].var(axis=0) / len(draws[-1]) if parameter.per_curve else 0
        errors = self._free.errors(self._free.precision)[name]
        return parameter.free(self._free.values[name]), np.sqrt(errors**2 + between)

    def _prior_range(self, parameter: Parameter) -> np.ndarray | None:
        """The ends of nearly all of the prior, on the free scale. An improper one has none."""
        prior = self.model.priors[parameter.name]
        if not isinstance(prior, Distribution):
            return parameter.free(np.stack([prior, prior]))
        prior = expanded(prior, self.model.default_priors[parameter.name].shape())
        try:
            draws = np.asarray(prior.sample(jax.random.key(0), (PRIOR_DRAWS,)))
        except NotImplementedError:
            return None
        return np.quantile(parameter.free(draws), [PRIOR_TAIL, 1 - PRIOR_TAIL], axis=0)

    def _typical(self, values: np.ndarray) -> np.ndarray:
        """(groups,) The median over the curves, where each has its own."""
        return np.median(np.atleast_2d(values), axis=0)

    def _label(self, name: str, groups: Bool[AnyArray, "..."]) -> str:
        """Such as `noise[axis1, axis2]`, from a mask (groups, ...)."""
        if not np.ndim(groups) or name in (SCALE, NOISE_SCALE, RATIO):
            return name
        names = np.array(self.model.channels.names)[groups.reshape(len(groups), -1).any(axis=1)]
        return f"{name}[{', '.join(names)}]"
