"""Whether inference has converged, and what to try if not."""

from dataclasses import dataclass

import numpy as np

from wgpfr_bayes.posterior.mixing import rhat_and_ess
from wgpfr_bayes.posterior.state import State

MAX_RHAT = 1.01
MIN_ESS = 400
LEAST_DRAWS = 8


@dataclass(frozen=True)
class Convergence:
    """A point estimate has no R-hat or effective sample size: they are None."""

    max_rhat: float | None
    min_ess: float | None
    divergences: int
    problems: tuple[str, ...]


def convergence(state: State) -> Convergence:
    estimate = state.estimate
    if not state.sampled:
        problem = (
            f"The estimate still moved after {len(estimate.trace)} iterations. Try a larger "
            "max_iterations, a simpler kernel or a smaller basis."
        )
        return Convergence(None, None, 0, () if estimate.settled else (problem,))
    divergences = int(np.sum(estimate.stats.get("diverging", 0)))
    chains, length = state.shape
    if length < LEAST_DRAWS:
        return Convergence(
            None, None, divergences, ("There are too few draws to judge. Take more.",)
        )
    draws = {name: value for name, value in estimate.draws.items() if _is_random(state, name)}
    if chains == 1:
        draws = {n: v[0, : length // 2 * 2].reshape(2, -1, *v.shape[2:]) for n, v in draws.items()}
    if not draws:
        return Convergence(1.0, float(chains * length), divergences, ())
    mixing = {name: rhat_and_ess(value) for name, value in draws.items()}
    rhats = {n: float(np.nan_to_num(rhat, nan=np.inf).max()) for n, (rhat, _) in mixing.items()}
    sizes = {n: float(np.nan_to_num(ess).min()) for n, (_, ess) in mixing.items()}
    worst, least = max(rhats, key=rhats.__getitem__), min(sizes, key=sizes.__getitem__)
    problems = []
    if rhats[worst] > MAX_RHAT:
        problems.append(
            f"R-hat is {rhats[worst]:.3f} for {worst}, above {MAX_RHAT}. Take more draws. If it "
            "stays, the chains have found different modes: use a simpler kernel or tighter priors."
        )
    if sizes[least] < MIN_ESS:
        problems.append(
            f"The effective sample size is {sizes[least]:.0f} for {least}, below {MIN_ESS}. "
            "Take more draws."
        )
    if divergences:
        problems.append(
            f"{divergences} transitions diverged. Try target_accept=0.95, or tighter priors."
        )
    return Convergence(rhats[worst], sizes[least], divergences, tuple(problems))


def _is_random(state: State, name: str) -> bool:
    fixed = isinstance(state.model.priors.get(name), np.ndarray)
    return bool(state.estimate.draws[name].size) and not fixed
