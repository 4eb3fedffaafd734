"""Checks of a fitted model against its own data."""

from wgpfr_bayes.posterior.checks.finding import Finding
from wgpfr_bayes.posterior.state import State

__all__ = ["Finding", "findings"]


def findings(state: State) -> tuple[Finding, ...]:
    spare = len(state.data.ids) - len(state.design.terms)
    if state.sampled or spare >= 10:
        return ()
    message = 'Regions from a point estimate of so few curves are too narrow. Use method="nuts".'
    return (Finding("plug_in", message),)
