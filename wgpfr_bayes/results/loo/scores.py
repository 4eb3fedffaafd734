"""Cross-validation that leaves out one curve, or one group of curves."""

import warnings
from dataclasses import dataclass, replace
from typing import cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpyro.distributions import Distribution
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp
from scipy.stats import iqr

from wgpfr_bayes.errors import ConvergenceWarning, DataWarning, InputError
from wgpfr_bayes.inference.sampling import Sampling, fit_nuts
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.sites import expanded
from wgpfr_bayes.progress import progress_bar
from wgpfr_bayes.results import arviz_bridge, display
from wgpfr_bayes.results.diagnose.convergence import convergence
from wgpfr_bayes.results.loo.axis_correction import axis_correction
from wgpfr_bayes.results.loo.curve_likelihood import CurveLikelihood
from wgpfr_bayes.results.loo.group_likelihood import GroupLikelihood

LEAST_DRAWS, MOST_DRAWS = 50, 1000
MAX_PARETO_K = 0.7
REFIT_CHAINS = 2
REFIT_MAX_RHAT = 1.1
LEAST_OVERLAP = 3.0
"""The draws that the posteriors with and without a curve must share, in effect."""
PRIOR_DRAWS = 100
LEAST_PRIOR_WIDTH = 3.0
"""In standard errors of the base curve. The prior then keeps a tenth of its error."""


@dataclass(frozen=True, eq=False, repr=False)
class Loo:
    """What `Fit.loo` returns.

    Attributes:
        elpd: The sum over curves, or groups, of each one's log density given the others. Higher
            is better.
        se: Its standard error, from the spread between them.
        p_loo: The effective number of the parameters that are not integrated out.
        pointwise: For each: `elpd`, `pareto_k`, and whether the model was `refitted` without it.
    """

    elpd: float
    se: float
    p_loo: float
    pointwise: pd.DataFrame

    def __repr__(self) -> str:
        return display.text(*self._overview())

    def _repr_html_(self) -> str:
        return display.html(*self._overview())

    def _overview(self) -> tuple[str, pd.DataFrame]:
        rows = {name: f"{getattr(self, name):.1f}" for name in ("elpd", "se", "p_loo")}
        rows["largest Pareto k"] = f"{self.pointwise['pareto_k'].max():.2f}"
        unit = "curve" if self.pointwise.index.name == "curve" else "group"
        rows[f"{unit}s refitted"] = str(self.pointwise["refitted"].sum())
        return f"Leave-one-{unit}-out scores of {len(self.pointwise)} {unit}s", pd.DataFrame(
            {"": rows}
        )


def standard_error(scores: Float[np.ndarray, " curves"]) -> float:
    """Of the sum of the curves' scores."""
    return float(np.sqrt(len(scores) * np.var(scores, ddof=1)))


def leave_one_out(state: State, subjects: pd.Series | None, progress: bool) -> Loo:
    """`subjects` has the group of each curve, by id."""
    state.require_sampled("Leave-one-out")
    state.warn_of_own_model("Leave-one-out")
    ids, units, total = state.data.ids, None, state.shape[0] * state.shape[1]
    groups = None if subjects is None else subjects.name
    what = "curves" if groups is None else f"levels of {groups!r}"
    if subjects is not None:
        units, ids = pd.factorize(subjects.loc[ids].to_numpy())
    if len(ids) < 2:
        raise InputError(f"Leave-one-out needs at least two {what}. Fit more.")
    if total < LEAST_DRAWS:
        raise InputError(f"Leave-one-out needs {LEAST_DRAWS} draws, not {total}. Fit with more.")
    if not _undoes_base(state):
        warnings.warn(
            "These scores are too high. The base curve has seen each left-out curve, and only an "
            "intercept with a wide prior undoes that. Add one, or use studies.cross_validate.",
            DataWarning,
            stacklevel=3,
        )
    step, likelihood = (
        -(-total // MOST_DRAWS),
        (CurveLikelihood if groups is None else GroupLikelihood)(state, units),
    )
    draws = {name: value[:, ::step] for name, value in state.estimate.draws.items()}
    densities = likelihood.of_fitted(draws, progress)
    elpd, pareto_k = _importance_sampled(densities)
    densities = densities.reshape(-1, len(ids))
    refitted = ~(pareto_k <= min(MAX_PARETO_K, 1 - 1 / np.log10(len(densities))))
    doubtful = []
    shown = bool(progress and refitted.any())
    for curve in progress_bar(shown, np.flatnonzero(refitted), desc="refitting"):
        rest = _without(state, likelihood.units != curve, int(curve), len(densities))
        outside = likelihood.of_left_out(rest.estimate.draws, curve).ravel()
        elpd[curve], overlap = _bridged(densities[:, curve], outside)
        if not overlap >= LEAST_OVERLAP or (convergence(rest).max_rhat or 1.0) > REFIT_MAX_RHAT:
            doubtful.append(ids.tolist()[curve])
    if doubtful:
        warnings.warn(
            f"The scores of the {what} {doubtful} are rough. Without each, the sampler did not "
            "converge or the posterior is a very different one. Look at those curves, and try "
            "more draws or kernels.HeavyTailed.",
            ConvergenceWarning,
            stacklevel=3,
        )
    p_loo = np.nansum(_log_mean(densities) - elpd)
    elpd += axis_correction(state, likelihood)
    pointwise = pd.DataFrame(
        {"elpd": elpd, "pareto_k": pareto_k, "refitted": refitted},
        pd.Index(ids, name=groups or "curve"),
    )
    return Loo(float(elpd.sum()), standard_error(elpd), float(p_loo), pointwise)


def _undoes_base(state: State) -> bool:
    """Whether B is free to move all mean curves together by more than the base curve's error."""
    model, design = state.model, state.data.design
    if not state.design.intercept.any():
        return False
    if COEFFICIENTS not in model.spec.chosen and not model.term_priors:
        return True
    prior = expanded(cast(Distribution, model.priors[COEFFICIENTS]), model.chart.coefficients.shape)
    draws = np.asarray(prior.sample(jax.random.key(0), (PRIOR_DRAWS,)))
    common = np.einsum("p,sapk->ska", design.mean(axis=0), draws)
    width = np.median(iqr(common, axis=0, scale="normal"), axis=0)
    error = np.sqrt(np.mean(model.chart.to_tangent(state.data) ** 2, axis=0) / len(design))
    return bool(np.all(width >= LEAST_PRIOR_WIDTH * error))


def _importance_sampled(
    densities: Float[np.ndarray, "chains draws curves"],
) -> tuple[np.ndarray, np.ndarray]:
    """Each curve's score and Pareto k. With every hyperparameter fixed, no weights are needed."""
    finite = np.isfinite(densities).all(axis=(0, 1))
    elpd, pareto_k = densities[0, 0].copy(), np.where(finite, 0.0, np.inf)
    if (varies := finite & (np.ptp(densities, axis=(0, 1)) > 1e-9)).any():
        elpd[varies], pareto_k[varies] = arviz_bridge.pareto_smoothed(densities[..., varies])
    return elpd, pareto_k


def _without(state: State, counted: Bool[np.ndarray, " curves"], seed: int, draws: int) -> State:
    """The fit to some curves, with the same chart and priors. All refits share compiled code."""
    model, data = state.model.changed(base="fixed"), replace(state.data, counted=counted)
    sampling = Sampling(REFIT_CHAINS, draws // REFIT_CHAINS, seed=seed)
    return replace(state, estimate=fit_nuts(model, data, sampling))


def _bridged(
    inside: Float[np.ndarray, " inside"], outside: Float[np.ndarray, " outside"]
) -> tuple[float, float]:
    """A curve's score from its log densities under the posteriors with it and without it.

    The score is the log ratio of their normalising constants, and this is the bridge sampling
    estimate of Meng and Wong (1996). Also returns the number of draws that they share, in effect.
    """
    if not (np.isfinite(inside).all() and np.isfinite(outside).all()):
        return float(_log_mean(outside)), float(np.exp(outside - outside.max()).sum())

    def balance(score: float) -> float:
        return float(_log_mean(log_expit(outside - score)) - _log_mean(log_expit(score - inside)))

    both = np.r_[inside, outside]
    score = brentq(balance, both.min() - 1, both.max() + 1)
    return score, float(np.exp(logsumexp(log_expit(outside - score))))


def _log_mean(logs: np.ndarray) -> np.ndarray:
    return logsumexp(logs, axis=0) - np.log(len(logs))
