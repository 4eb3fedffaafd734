"""The report of `Fit.diagnose`."""

import textwrap
from dataclasses import dataclass

import pandas as pd

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results import display
from wgpfr_bayes.results.diagnose.checks import findings
from wgpfr_bayes.results.diagnose.convergence import NO_VERDICT, Convergence
from wgpfr_bayes.results.diagnose.finding import Finding


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """Whether inference has converged, and where the model does not suit the data.

    Attributes:
        max_rhat: The largest R-hat. None for a point estimate.
        min_ess: The smallest bulk effective sample size. None for a point estimate.
        divergences: The number of divergent transitions.
        problems: Why inference has not converged, and what to try.
        findings: What the checks of the model found, and what to change.
        min_tail_ess: The smallest effective sample size of a 5% or 95% quantile.
    """

    max_rhat: float | None
    min_ess: float | None
    divergences: int
    problems: tuple[str, ...]
    findings: tuple[Finding, ...]
    min_tail_ess: float | None = None

    @property
    def ok(self) -> bool:
        """Whether inference is shown to have converged. Findings do not change this."""
        return not self.problems

    def __repr__(self) -> str:
        lines = [
            textwrap.fill(f"- {kind}: {message}", 100, subsequent_indent="  ")
            for kind, message in self._rows
        ]
        return "\n".join([self._title, *lines])

    def _repr_html_(self) -> str:
        table = pd.DataFrame(self._rows, columns=["check", "result"]).set_index("check")
        with pd.option_context("display.max_colwidth", None):
            return display.html(self._title, table.rename_axis(None))

    @property
    def _title(self) -> str:
        if NO_VERDICT in self.problems:
            return "No verdict on convergence."
        verdict = "Converged" if self.ok else "Not converged"
        if self.max_rhat is None:
            return f"{verdict}."
        tails = "" if self.min_tail_ess is None else f" (tails {self.min_tail_ess:.0f})"
        return (
            f"{verdict}: largest R-hat {self.max_rhat:.3f}, smallest effective sample size "
            f"{self.min_ess:.0f}{tails}, {self.divergences} divergences."
        )

    @property
    def _rows(self) -> list[tuple[str, str]]:
        found = [(finding.kind, finding.message) for finding in self.findings]
        problems = [("convergence", problem) for problem in self.problems]
        return problems + (found or [("findings", "None.")])


def diagnose(state: State, convergence: Convergence) -> Diagnosis:
    return Diagnosis(
        convergence.max_rhat,
        convergence.min_ess,
        convergence.divergences,
        convergence.problems,
        findings(state),
        convergence.min_tail_ess,
    )
