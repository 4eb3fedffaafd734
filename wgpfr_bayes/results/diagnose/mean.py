"""Whether the curves share a pattern that the fitted mean misses."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.stats
from jaxtyping import Bool, Float

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.results.diagnose.evidence import TINY, Evidence, Regression
from wgpfr_bayes.results.diagnose.finding import LEVEL, Finding

LEAST_SHARE = 0.1
"""Of the residuals' variance, whitened or not."""


def missed_mean(
    state: State, evidence: Evidence, residuals: Float[np.ndarray, "rows dim"]
) -> Iterator[Finding]:
    """A finer basis should explain nothing more, and the model's own should explain nothing."""
    model, regression = state.model, evidence.regression
    own, size = regression.own, model.chart.phi.size
    if regression.finer and (state.design.terms or model.spec.base == "curve"):
        whitened, plain = _explained(state, regression, residuals, np.ones_like(own), own)
        # The kernel magnifies the finest wiggles, which a smooth basis leaves out on purpose.
        share = plain if model.chart.phi.smooth and state.is_checked else max(whitened, plain)
        smooth = ", smooth=True" * model.chart.phi.smooth
        if share > LEAST_SHARE:
            yield Finding(
                "small_basis",
                f"The curves share a pattern that the {size} basis functions cannot follow. It "
                f"makes up {share:.0%} of the residuals' variance. Use a larger basis, as in "
                f"wg.WGPFR(..., basis=wg.BSpline({regression.finer}{smooth})).",
            )
    names = [state.design.terms[k] for k in model.term_priors]
    if own.any() and (names or COEFFICIENTS in model.spec.chosen):
        shares = _explained(state, regression, residuals, own, np.zeros_like(own))
        if max(*shares, _shifts_explained(state, evidence.shifts)) > LEAST_SHARE:
            yield Finding(
                "prior_conflict",
                f"The prior of {', '.join(names) or COEFFICIENTS} holds the mean curves away from "
                "the data, so the residuals still depend on the covariates. Widen that prior: "
                "compare model.default_priors(curves).",
            )


def _explained(
    state: State,
    regression: Regression,
    residuals: Float[np.ndarray, "rows dim"],
    large: Bool[np.ndarray, " count"],
    small: Bool[np.ndarray, " count"],
) -> tuple[float, float]:
    """The share of the variance that the columns `large` explain beyond `small` and beyond chance.

    Returns the whitened and the plain share, or zeros if the score test passes.
    """
    channels = state.model.channels
    scales = [row for bundle in channels.bundles for row in channels.scales(bundle)]
    statistic, rank, plain = 0.0, 0, 0.0
    for gram, score, scale in zip(regression.grams, regression.scores, scales, strict=True):
        (outer, more), (inner, fewer) = _inverse(gram, large), _inverse(gram, small)
        shift = (outer - inner) @ score
        statistic += np.sum(score * shift)
        rank += (more - fewer) * score.shape[1]
        by_chance = np.sum(regression.plain * (outer - inner))
        plain += scale**2 @ (np.sum(shift * (regression.plain @ shift), axis=0) - by_chance)
    if rank <= 0 or scipy.stats.chi2.sf(statistic, rank) > LEVEL:
        return 0.0, 0.0
    total = np.sum(residuals**2) or np.inf
    return min(float(statistic - rank) / residuals.size, 1.0), min(float(plain / total), 1.0)


def _shifts_explained(state: State, shifts: Float[np.ndarray, "curves dim"]) -> float:
    """The largest significant R^2 of an axis's shifts on the design.

    An amplitude grows to take up a missed effect, which blunts the score test but not this one.
    """
    design = state.data.design[:, state.data.factor_of == 0]
    count, terms = design.shape
    if not 0 < terms < count:
        return 0.0
    explained = np.linalg.qr(design)[0].T @ shifts
    share = np.max((explained**2).sum(axis=0) / ((shifts**2).sum(axis=0) + TINY))
    chance = scipy.stats.beta.sf(share, terms / 2, (count - terms) / 2)
    return float(share) if chance < LEVEL / shifts.shape[1] else 0.0


def _inverse(gram: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, int]:
    """The pseudo-inverse on some columns, with zeros for the others, and its rank."""
    inverse, block, rank = np.zeros_like(gram), np.ix_(columns, columns), 0
    if columns.any():
        inverse[block], rank = scipy.linalg.pinvh(gram[block], rtol=1e-10, return_rank=True)
    return inverse, rank
