"""Checks of a fitted model against its own data."""

from collections.abc import Iterator

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.diagnose import covariates, curves, geometry, mean, residuals
from wgpfr_bayes.results.diagnose.dependence import dependence
from wgpfr_bayes.results.diagnose.evidence import Evidence
from wgpfr_bayes.results.diagnose.finding import Finding
from wgpfr_bayes.results.diagnose.hyperparameters import Hyperparameters
from wgpfr_bayes.results.diagnose.whitening import Whitener

SPARE_CURVES, CURVES_PER_TERM = 10, 5
"""A point estimate needs this many more curves than terms, and this many for each."""


def findings(state: State) -> tuple[Finding, ...]:
    """Causes come before the findings that they may explain."""
    whitener = Whitener(state)
    evidence, hyperparameters = Evidence.of(state, whitener), Hyperparameters(state)
    return (
        *curves.stray_times(state),
        *curves.flat_curves(state),
        *geometry.cut_locus(state),
        *hyperparameters.prior_conflicts(),
        *dependence(state),
        *covariates.unequal_spread(state, whitener, evidence),
        *curves.unlike_curves(state, whitener, evidence),
        *mean.missed_mean(state, evidence, whitener.residuals),
        *residuals.jumps(state, whitener, evidence),
        *residuals.autocorrelation(state, evidence),
        *hyperparameters.bounds(),
        *hyperparameters.unidentified(),
        *geometry.linearisation(state),
        *_plug_in(state),
    )


def _plug_in(state: State) -> Iterator[Finding]:
    count, terms = state.data.design.shape
    if not state.sampled and count < max(terms + SPARE_CURVES, terms * CURVES_PER_TERM):
        yield Finding(
            "plug_in",
            "A point estimate's regions leave out the uncertainty of the mean and of the "
            f"hyperparameters. From {count} curve{'s' * (count > 1)} they are too narrow. Use "
            'method="nuts".',
        )
