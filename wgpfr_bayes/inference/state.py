"""All that a fit knows. Every result is computed from this, and saving writes it."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.inference.anchoring import Estimate
from wgpfr_bayes.inference.checked import CheckedMean
from wgpfr_bayes.means.units import Units
from wgpfr_bayes.model.formula.design import Design
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.training import observed_curves
from wgpfr_bayes.runtime import precise
from wgpfr_bayes.shapes import Values


@dataclass(frozen=True, eq=False)
class State:
    """The training curves, the design that they gave, and the estimate.

    `replays` holds the tables that size checked forecasts, once a forecast has needed them.
    """

    curves: Curves
    design: Design
    estimate: Estimate
    replays: dict[str, Values] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.estimate.model

    @cached_property
    def data(self) -> Observations:
        curves = observed_curves(self.curves)
        return self.model.coding.observations(curves, self.model.covariance.columns)

    @cached_property
    def subject_term(self) -> int | None:
        """The position of the grouping whose levels are the independent units, if there is one."""
        units = Units.of(self.data).index
        levels = [np.unique(each.level, return_inverse=True)[1] for each in self.data.memberships]
        return next((k for k, each in enumerate(levels) if np.array_equal(each, units)), None)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of chains, and of draws in each."""
        return self.estimate.draws[COEFFICIENTS].shape[:2]

    @property
    def sampled(self) -> bool:
        """Whether the draws are a posterior, and not one point."""
        return self.estimate.method not in ("map", "alternating")

    def draws(self, most: int | None = None, offset: int = 0) -> Values:
        """The draws of all chains in a row, thinned evenly to `most`. Each `offset` has others."""
        total = self.shape[0] * self.shape[1]
        picks: slice | np.ndarray = slice(None)
        if most is not None and total > most:
            picks = (np.arange(most) * total // most + 7 * offset) % total
        return {
            name: value.reshape(total, *value.shape[2:])[picks]
            for name, value in self.estimate.draws.items()
        }

    def middle(self) -> Values:
        """The posterior mean of the coefficients, and the median of all else."""
        terms = self.model.structure.terms
        return {
            name: np.mean(value, axis=0) if name in terms else np.median(value, axis=0)
            for name, value in self.draws().items()
        }

    @property
    def is_checked(self) -> bool:
        """False if the results are the model's own: by choice, or since they cannot be checked."""
        model, (curves, terms) = self.model, self.data.design.shape
        if model.spec.uncertainty == "model" or model.spec.flat or not 0 < terms < curves:
            return False
        with precise(runs_jax=False):
            return model.gaussian is not None

    @cached_property
    def checked(self) -> CheckedMean | None:
        if not self.is_checked:
            return None
        with precise():
            return CheckedMean(self.model, self.data, self.draws())

    def mean_draws(self, most: int | None = None) -> Values:
        """`draws` around the mean curves which the fit reports, with B as wide as a new curve."""
        draws, chart = self.draws(most), self.model.chart
        moves = self.checked.moves if self.checked else {}
        draws |= {name: draws[name] + move for name, move in moves.items()}
        if self.model.widens:
            draws[COEFFICIENTS] = chart.for_new_curves(COEFFICIENTS, draws[COEFFICIENTS])
        return draws

    @property
    def own_sites(self) -> list[str]:
        """Those of the draws that come from a user's own NumPyro model."""
        return [name for name in self.estimate.draws if name not in self.model.structure.names]

    def warn_of_own_model(self, what: str) -> None:
        if self.own_sites:
            warnings.warn(
                f"{what} rests on the library's priors and the table's design. It knows nothing of "
                f"what your own sites {self.own_sites} change in those.",
                DataWarning,
                stacklevel=4,
            )

    def require_sampled(self, what: str) -> None:
        if not self.sampled:
            raise InputError(
                f"{what} needs a posterior, but this fit is a point estimate. "
                'Fit with method="nuts".'
            )

    def outside(self, times: Float[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
        """Which lie beyond the training times."""
        first, last = self.model.chart.span
        slack = 1e-9 * (last - first)
        return (times < first - slack) | (times > last + slack)

    def require_in_range(
        self, times: Float[np.ndarray, " rows"], ids: np.ndarray | None = None
    ) -> None:
        first, last = self.model.chart.span
        if (outside := self.outside(times)).any():
            row = int(outside.argmax())
            where = "" if ids is None else f" of curve {ids.tolist()[row]!r}"
            remedy = "" if ids is None else ", or pass extrapolate=True"
            schema = self.curves.schema
            unit = f" {schema.time_unit} of {schema.time_name}" if schema.time_unit else ""
            raise InputError(
                f"Time {times[row]:.10g}{where} lies outside the training times, {first:.10g} to "
                f"{last:.10g}{unit}. Leave it out{remedy}."
            )
