"""The spread of the training curves' factors, durations and times: the prior of unknowns."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.special

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.state import State

TAILS = 4.0
"""The degrees of freedom of the durations' kernel, which leave room for a very late curve."""
REACH = 4.0
"""A search begins this many bandwidths beyond the training curves' durations."""
OTHER_LEVELS = 0.01
"""How much a training curve of other levels says of when a curve is under way."""


class Population:
    """Factors have their shares among the curves with the same known factors.

    A log duration is linear in all factors, plus a kernel density of that regression's residuals.

    Attributes:
        known: The formula's other factors.
        choices: The combinations of the unknown factors that were fitted.
        residuals: Of the training curves' log durations, if those are `timed`.
    """

    def __init__(self, state: State, factors: list[str], timed: bool) -> None:
        curves, schema = state.curves, state.curves.schema
        names = [
            name for name in state.design.categories if not (timed and name == schema.duration)
        ]
        self._table = curves.rows.per_curve(names).loc[state.data.ids]
        self._factors, self.known = factors, [name for name in names if name not in factors]
        self.choices = self._table[factors].drop_duplicates().sort_values(factors)
        self.records: list[dict[Any, Any]] = self.choices.to_dict("records") if factors else [{}]
        self._log_shares: dict[tuple, float] = {}
        self._centres: dict[tuple, float] = {}
        self._timed = timed
        data = state.data
        self._spans = data.times[data.starts], data.times[data.starts + data.lengths - 1]
        self._alike: dict[tuple, np.ndarray] = {}
        if timed:
            durations = pd.Series(curves.scales / schema.tick, curves.ids).loc[state.data.ids]
            self._learn_durations(np.log(durations.to_numpy()), schema.duration)

    def range(self, covariates: dict[str, Any]) -> tuple[float, float]:
        """Of log durations."""
        centre, margin = self._centre(covariates), REACH * self._bandwidth
        return centre + self.residuals.min() - margin, centre + self.residuals.max() + margin

    def log_prior(self, covariates: dict[str, Any], log_duration: float, width: float) -> float:
        """Of these factors, and of a cell of log durations."""
        if (key := tuple(covariates.items())) not in self._log_shares:
            alike, same = (self._has(covariates, names) for names in (self.known, self._factors))
            self._log_shares[key] = np.log(((alike & same).sum() + same.mean()) / (alike.sum() + 1))
        if not self._timed:
            return self._log_shares[key]
        away = (log_duration - self._centre(covariates) - self.residuals) / self._bandwidth
        ends = -np.abs(away) + np.array([[-0.5], [0.5]]) * width / self._bandwidth
        mass = np.diff(scipy.special.stdtr(TAILS, ends), axis=0).mean()
        return self._log_shares[key] + float(np.log(max(mass, 1e-300)))

    def log_prior_of_place(
        self, covariates: dict[str, Any], length: float, last: float, width: float
    ) -> float:
        """That a stretch of this length ends in a cell. All within training curves are alike."""
        if not width:
            return 0.0
        if (key := tuple(covariates.items())) not in self._alike:
            self._alike[key] = self._has(covariates, list(covariates)) + OTHER_LEVELS
        weights, (starts, ends) = self._alike[key], self._spans
        within = np.minimum(ends, last + width / 2) - np.maximum(starts + length, last - width / 2)
        anywhere = OTHER_LEVELS * np.array([width, ends.max() - starts.min()])
        rooms = np.maximum([within, ends - starts - length], 0) @ weights + anywhere
        return float(np.log(rooms[0] / rooms[1]))

    def _has(self, covariates: dict[str, Any], names: list[str]) -> np.ndarray:
        matches = [self._table[name].astype(object) == covariates[name] for name in names]
        return np.all([np.ones(len(self._table), dtype=bool), *matches], axis=0)

    def _learn_durations(self, logs: np.ndarray, column: str | None) -> None:
        names = list(self._table.columns)
        self._levels = [(name, v) for name in names for v in self._table[name].unique()]
        dummies = [self._has({name: level}, [name]) for name, level in self._levels]
        design = np.column_stack([np.ones(len(logs)), *dummies])
        self._slopes, _, rank, _ = np.linalg.lstsq(design, logs)
        residuals = logs - design @ self._slopes
        if len(logs) < rank + 2 or residuals.std() < 1e-9:
            raise InputError(
                f"The training curves do not show how {column!r} varies between curves with the "
                "same factors, so it cannot be unknown. State it, or fit more curves."
            )
        self.residuals = residuals * np.sqrt((len(logs) + rank) / (len(logs) - rank))
        self._bandwidth = 0.7 * self.residuals.std() * len(logs) ** -0.2

    def _centre(self, covariates: dict[str, Any]) -> float:
        if (key := tuple(covariates.items())) not in self._centres:
            row = [1.0, *(covariates[name] == level for name, level in self._levels)]
            self._centres[key] = float(row @ self._slopes)
        return self._centres[key]
