"""The report of `Fit.diagnose`."""

from dataclasses import dataclass

from wgpfr_bayes.posterior.convergence import Convergence
from wgpfr_bayes.posterior.state import State


@dataclass(frozen=True)
class Diagnosis:
    max_rhat: float | None
    min_ess: float | None
    divergences: int
    ok: bool


def diagnose(state: State, convergence: Convergence) -> Diagnosis:
    return Diagnosis(
        convergence.max_rhat, convergence.min_ess, convergence.divergences, not convergence.problems
    )
