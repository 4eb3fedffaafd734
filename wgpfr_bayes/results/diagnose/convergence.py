"""Whether inference has converged, and what to try if not."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.diagnose.rhat_ess import rhat_and_ess

MAX_RHAT = 1.01
MIN_ESS = 400
AUTO_ESS = 500
"""Sampling that stops by itself needs a margin, since it stops at the first pass."""
LEAST_DRAWS = 8
UNEVEN = np.array([1000, 20])
"""A logarithmic grid spans so many times the range of its first tenth, and its first half."""
LOGARITHM = (
    "The times spread over several powers of ten, and no one length scale suits them all. Use the "
    "logarithm of the time as the time."
)
NO_VERDICT = (
    "These draws came as one set, with no chains and no record of a sampler, so R-hat and the "
    "effective sample size cannot vouch for them. Draws from SVI pass both however poor the guide "
    'is: compare them with method="nuts". For MCMC, give to_fit the MCMC itself, or two or more '
    "chains as (chains, draws, ...)."
)


@dataclass(frozen=True)
class Convergence:
    """A point estimate has no R-hat or effective sample size: they are None."""

    max_rhat: float | None = None
    min_ess: float | None = None
    min_tail_ess: float | None = None
    divergences: int = 0
    problems: tuple[str, ...] = ()


def convergence(state: State) -> Convergence:
    result, times = _convergence(state), np.unique(state.data.times)
    early = np.quantile(times, [0.1, 0.5]) - times[0]
    if result.problems and np.all(early * UNEVEN < np.ptp(times)):
        return replace(result, problems=(*result.problems, LOGARITHM))
    return result


def _convergence(state: State) -> Convergence:
    estimate = state.estimate
    if not state.sampled:
        problem = (
            f"The estimate still moved after {len(estimate.trace)} iterations. Try a larger "
            "max_iterations, a simpler kernel or a smaller basis."
        )
        return Convergence(problems=() if estimate.settled else (problem,))
    result = _of_chains(state)
    if estimate.method == "external" and state.shape[0] == 1 and not estimate.stats:
        return replace(result, problems=(NO_VERDICT,))
    return result


def shortfall(state: State) -> float:
    """About how many times as many draws would pass with a margin. R-hat - 1 falls as 1 / draws."""
    draws, terms = state.estimate.draws, state.model.structure.terms
    few = {name: value[:, :, :0] if name in terms else value for name, value in draws.items()}
    # The coefficients are many and seldom the slowest, so they are measured last.
    needed = _shortfall(_of_chains(replace(state, estimate=replace(state.estimate, draws=few))))
    return needed if needed > 1 else _shortfall(_of_chains(state))


def _shortfall(found: Convergence) -> float:
    if found.max_rhat is None or not (found.min_ess and found.min_tail_ess):
        return np.inf
    least = min(found.min_ess, found.min_tail_ess)
    return max((found.max_rhat - 1) / (MAX_RHAT - 1), AUTO_ESS / least)


def _of_chains(state: State) -> Convergence:
    estimate, (chains, length) = state.estimate, state.shape
    divergences = int(np.sum(estimate.stats.get("diverging", 0)))
    if length < LEAST_DRAWS:
        too_few = "There are too few draws to judge. Take more."
        return Convergence(divergences=divergences, problems=(too_few,))
    draws = {name: np.asarray(v) for name, v in estimate.draws.items() if _is_random(state, name)}
    for name in draws.keys() & set(state.own_sites):  # which may hold constants
        values = draws.pop(name).reshape(chains, length, -1).astype(float)
        if (varies := np.ptp(values, axis=(0, 1)) > 0).any():
            draws[name] = values[..., varies]
    if not draws:
        return Convergence(1.0, float(chains * length), float(chains * length), divergences)
    rhats, bulks, tails = zip(*map(_measured, draws.values()), strict=True)
    rhat, name = max(zip((np.nan_to_num(r, nan=np.inf).max() for r in rhats), draws, strict=True))
    problems, sizes = [], []
    if rhat > MAX_RHAT:
        problems.append(
            f"R-hat is {rhat:.3f} for {name}, above {MAX_RHAT}. Take more draws. If it "
            "stays, the chains have found different modes: use a simpler kernel or tighter priors."
        )
    for where, by_site in {"": bulks, " in the tails": tails}.items():
        size, name = min(zip((np.nan_to_num(ess).min() for ess in by_site), draws, strict=True))
        sizes.append(float(size))
        if size < MIN_ESS:
            problems.append(
                f"The effective sample size{where} is {size:.0f} for {name}, below {MIN_ESS}. "
                "Take more draws."
            )
    if divergences:
        problems.append(
            f"{divergences} transitions diverged. Try a higher target_accept, or tighter priors."
        )
    return Convergence(float(rhat), sizes[0], sizes[1], divergences, tuple(problems))


def _measured(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A single chain counts as its two halves."""
    if len(draws) == 1:
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, *draws.shape[2:])
    return rhat_and_ess(draws)


def tail_sizes(posterior: xr.Dataset) -> xr.Dataset:
    """Of each scalar, as `convergence` takes them. ArviZ 1 looks at other quantiles."""

    def of(draws: xr.DataArray) -> xr.DataArray:
        one = draws.isel(chain=0, draw=0, drop=True)
        judged = draws.sizes["draw"] >= LEAST_DRAWS and one.size
        sizes = _measured(draws.values.astype(float))[2] if judged else np.full(one.size, np.nan)
        return one.copy(data=sizes.reshape(one.shape))

    return posterior.map(of)


def _is_random(state: State, name: str) -> bool:
    fixed = isinstance(state.model.priors.get(name), np.ndarray)
    fixed |= any(each.estimated and each.name == name for each in state.model.structure.modes)
    return bool(state.estimate.draws[name].size) and not fixed
