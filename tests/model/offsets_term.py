"""An example of a new kind of term: `offsets(site)`, a curve for each level of a column."""

import re
from dataclasses import dataclass

import jax.numpy as jnp

from wgpfr_bayes.model.parameters import Amplitude
from wgpfr_bayes.model.terms.term import Term


@dataclass(frozen=True)
class Offsets(Term):
    """Each of a level's coefficients is Normal(0, sd^2)."""

    column: str

    @classmethod
    def parse(cls, text):
        found = re.fullmatch(r"offsets\((\w+)\)", text)
        return [cls(found[1])] if found else []

    @property
    def name(self):
        return f"{self.column}_offsets"

    @property
    def by(self):
        return (self.column,)

    def parameters(self, labels):
        return (Amplitude(f"{self.column}_sd"),)

    def precision(self, values, labels, grid):
        return jnp.eye(len(grid.gram)) / values[f"{self.column}_sd"][:, None, None] ** 2
