"""Under `uncertainty="checked"`: the variances and modes that the curves themselves show.

The first of the draws is the estimate. The others come from the Bayesian bootstrap of the units.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from wgpfr_bayes.chart.basis import BSpline, Phi, place_basis
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.means.equations import Regression
from wgpfr_bayes.means.scatter import Scatter

DRAWS = 400
DIRECTIONS = 60
"""Modes are sought among at least so many principal components of all curves."""


@dataclass(frozen=True, eq=False)
class Spread:
    state: State

    @cached_property
    def residuals(self) -> Float[np.ndarray, "rows dim"]:
        """From the checked mean curves, in the transported frame."""
        chart, data, checked = self.state.model.chart, self.state.data, self.state.checked
        assert checked is not None
        move = checked.estimate - chart.coefficients
        return chart.to_tangent(data) - chart.offsets(move, data.times, data.row_design)

    @cached_property
    def phi(self) -> Phi:
        """The mean's basis, unless that is coarser than the default."""
        data = self.state.data
        default = place_basis(BSpline(), data.times, data.index)
        return max(self.state.model.chart.phi, default, key=lambda phi: phi.size)

    @cached_property
    def to_frame(self) -> Float[np.ndarray, "dim dim"]:
        """From the axes on which the residuals have the spread 1."""
        model = self.state.model
        return np.asarray(model.channels.rotation) * model.scales.widths(model.channels)

    @cached_property
    def scatter(self) -> Scatter:
        values = self.residuals @ np.linalg.inv(self.to_frame).T
        return Scatter.of(Regression(self.state.data, self.phi, values, np.zeros(len(values))))

    def components(self, name: str) -> list[int]:
        """The positions of a grouping's components."""
        further = self.state.model.further
        owners = [":".join(each.term.by) for each in further for _ in each.labels]
        return [k for k, owner in enumerate(owners) if owner == name]

    def variances(self) -> Iterator[tuple[str, Float[np.ndarray, "draws dim"]]]:
        """Of each grouping and of the rest, which has the noise, as means over the rows."""
        data, scatter, weights = self.state.data, self.scatter, self.scatter.weights(DRAWS)
        root = np.asarray(np.linalg.qr(self.phi(data.times), mode="r")) / np.sqrt(len(data.times))
        smooth = scatter.variances(root @ scatter.curves @ self.to_frame.T, weights)
        lost = np.sum(scatter.lost * (root.T @ root), axis=(1, 2))
        smooth += np.multiply.outer(lost, np.sum(self.to_frame**2, axis=1))[:, None]

        # The residuals fall short of the truth as their smooth parts do.
        squares = np.add.reduceat(self.residuals**2, data.starts)
        plain = weights[-1] @ squares / (weights[-1] @ data.lengths)[:, None]
        seen = np.sum((root @ scatter.curves @ self.to_frame.T) ** 2, axis=1)
        seen = weights[-1] @ seen / len(seen) + lost.sum() * np.sum(self.to_frame**2, axis=1)
        rest = plain + smooth.sum(axis=0) - seen
        for name in dict.fromkeys(":".join(each.term.by) for each in self.state.model.further):
            own = smooth[self.components(name)].sum(axis=0)
            rest = rest - own
            yield name, self._doubted(own)
        yield "residual", self._doubted(rest)

    def _doubted(self, draws: Float[np.ndarray, "draws dim"]) -> Float[np.ndarray, "draws dim"]:
        return draws[0] + self.scatter.doubt(len(draws))[:, None] * (draws - draws[0])

    def modes(
        self, count: int, of: str | None, times: Float[np.ndarray, " times"]
    ) -> tuple[Float[np.ndarray, "draws count"], Float[np.ndarray, "draws count times dim"]]:
        """Their shares of the variance, and one standard deviation along each.

        They are those of a grouping, of the "curves" themselves, or with None of all together.
        """
        scatter, functions, weights = self.scatter, self.phi(times), self.scatter.weights(DRAWS)
        every = list(range(len(scatter.levels)))
        chosen = every if of is None else self.components(of) or every[-1:]
        values = functions @ scatter.curves @ self.to_frame.T
        _, sizes, directions = np.linalg.svd(values.reshape(len(values), -1), full_matrices=False)
        if count > (rank := int(np.sum(sizes > 1e-9 * sizes[0]))):
            raise InputError(
                f"These curves show {rank} modes. Ask for no more, or fit more curves."
            )
        directions = directions[: min(max(DIRECTIONS, count), rank)]
        found = scatter.covariances(values.reshape(len(values), -1) @ directions.T, weights)

        lost = functions @ scatter.lost[chosen].sum(axis=0) @ functions.T
        fields = directions.reshape(-1, *values.shape[1:]) @ self.to_frame
        found = found[chosen].sum(axis=0) + np.tensordot(fields, lost @ fields, ([1, 2], [1, 2]))
        total = scatter.variances(values, weights)[chosen].sum(axis=(0, 2))
        total += np.trace(lost) * np.sum(self.to_frame**2)
        variances, vectors = (each[..., ::-1] for each in np.linalg.eigh(found))
        variances = np.maximum(variances, 0.0)
        total = np.maximum(total, variances.sum(axis=1) + 1e-300)
        modes = (vectors * np.sqrt(variances)[:, None])[..., :count].mT @ directions
        return variances[:, :count] / total[:, None], modes.reshape(DRAWS, count, *values.shape[1:])
