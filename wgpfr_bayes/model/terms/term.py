"""What a kind of term says about itself, and how it is laid out on some curves."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, Self

from jax import Array
from jaxtyping import Float

from wgpfr_bayes.model.grid import Grid
from wgpfr_bayes.model.parameters import Parameter
from wgpfr_bayes.shapes import Values


@dataclass(frozen=True)
class Term:
    """It adds x_m' C_s phi(t) to curve m, for its columns x_m and the coefficients of its level s.

    Each C_s is Gaussian with mean zero and, but for any modes, independent between the residual
    axes. A subclass is a frozen dataclass of plain values, so that compiled code can be kept by it.
    """

    @classmethod
    def parse(cls, text: str) -> list[Self]:
        """The terms of this kind that one summand of a formula stands for, if any."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        """Of the site that holds C."""
        raise NotImplementedError

    @property
    def stem(self) -> str:
        """What the names of its other sites start with."""
        return self.name

    @property
    def by(self) -> tuple[str, ...]:
        """The columns of the table whose values together make a level. With none there is one."""
        return ()

    @property
    def formula(self) -> str:
        """That of x_m. Its columns are made orthonormal over the training curves, in order."""
        return "1"

    def parameters(self, labels: tuple[str, ...]) -> tuple[Parameter, ...]:
        """The hyperparameters of its prior, for columns with these labels."""
        return ()

    def precision(
        self, values: Values, labels: tuple[str, ...], grid: Grid
    ) -> Float[Array, "groups k k"]:
        """Of one level's C on one axis, divided by that axis's scale within its group.

        k runs over the columns, and within each over the basis functions. A hyperparameter in
        `values` has the shape (groups, ...).
        """
        raise NotImplementedError


class Placed(NamedTuple):
    """A term, with the levels and the labels that the training curves gave it."""

    term: Term
    levels: tuple[tuple[Hashable, ...], ...]
    labels: tuple[str, ...]

    @property
    def width(self) -> int:
        """The number of its columns in the whole design."""
        return len(self.levels) * len(self.labels)

    @property
    def names(self) -> list[str]:
        """Of those, level by level."""
        levels = [f"[{', '.join(map(str, level))}]" * bool(level) for level in self.levels]
        return [label + level for level in levels for label in self.labels]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.term.parameters(self.labels)

    def precision(self, values: Values, grid: Grid) -> Float[Array, "groups k k"]:
        return self.term.precision(values, self.labels, grid)
