"""How the size of the replayed errors follows a curve's covariates.

The kernel's own scale is decided by the finest wiggles. So it misses a group whose curves are as
smooth as the others', but lie further apart. Here the logarithm of each curve's error is regressed
on its centred row x of the design. With the slopes b and their covariance V, a curve's errors are
larger by the logarithm

    x'b t / (t + x'Vx).

t is the variance of x'b among the training curves, less `MARGIN` times what chance would give. So
without evidence there is no trend, and it fades for a rare level or far beyond the data.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

MARGIN = 3.0
LEAST_SPARE = 4
"""A trend needs so many more curves than it has slopes."""


class Trend(NamedTuple):
    """`doubts` is V / t."""

    centre: Float[np.ndarray, " terms"]
    slopes: Float[np.ndarray, " terms"]
    doubts: Float[np.ndarray, "terms terms"]

    @classmethod
    def none(cls, terms: int) -> "Trend":
        return cls(np.zeros(terms), np.zeros(terms), np.zeros((terms, terms)))

    @classmethod
    def of(
        cls,
        logs: Float[np.ndarray, " rows"],
        design: Float[np.ndarray, "rows terms"],
        units: Int[np.ndarray, " rows"],
    ) -> "Trend":
        """A subject's curves with the same covariates count as one."""
        means = pd.Series(logs).groupby([units, *design.T]).mean()
        rows, y = means.index.to_frame().to_numpy(float)[:, 1:], means.to_numpy() - means.mean()
        varies = np.ptp(rows, axis=0) > 0
        centre, widths = rows.mean(axis=0), np.where(varies, rows.std(axis=0), np.inf)
        x = (rows - centre) / widths
        inverse = np.linalg.pinv(x.T @ x, 1e-10, hermitian=True)
        slopes, rank = inverse @ x.T @ y, round(np.trace(inverse @ x.T @ x))
        spare = len(y) - rank - 1
        noise = np.sum((y - x @ slopes) ** 2) / max(spare, 1)
        between = (np.sum((x @ slopes) ** 2) - MARGIN * rank * noise) / len(y)
        if spare < LEAST_SPARE or not between > 0:
            return cls.none(len(centre))
        return cls(centre, slopes / widths, noise * inverse / np.outer(widths, widths) / between)

    def at(self, design: Float[np.ndarray, "rows terms"]) -> Float[np.ndarray, " rows"]:
        x = design - self.centre
        return x @ self.slopes / (1 + np.sum(x @ self.doubts * x, axis=1))
