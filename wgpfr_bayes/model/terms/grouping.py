"""`(1 + x | subject)`: a smooth curve, for each column, that all of a subject's curves share.

On each axis the curves are a Matern 3/2 process in time, as near as the basis can follow it. Their
columns have the covariance L L', where row i of L has the length of column i's amplitude.
"""

import re
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution

from wgpfr_bayes import linalg
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.grid import Grid
from wgpfr_bayes.model.parameters import Amplitude, LengthScale, Parameter
from wgpfr_bayes.model.terms.term import Term
from wgpfr_bayes.shapes import Values

_COLUMN = r"`[^`]+`|[^\W\d][\w.]*"
_OUTSIDE_QUOTES = r"""(?:`[^`]*`|"[^"]*"|'[^']*'|[^`"'|])*"""


class Coupling(Parameter):
    """For each pair of columns. With two, the correlation is c / sqrt(1 + c^2)."""

    bounds, share, positive = (-100.0, 100.0), 0.0, False

    @property
    def dims(self) -> tuple[str, ...]:
        return "group", f"{self.name}_pair"

    def default_prior(self, typical: Float[np.ndarray, "groups pairs"]) -> Distribution:
        return dist.Normal(typical, 0.8)


@dataclass(frozen=True)
class Grouping(Term):
    columns: tuple[str, ...]
    left: str

    @classmethod
    def parse(cls, text: str) -> list[Self]:
        """`a:b` is one grouping by both columns, and `a/b` is `a` and `a:b`."""
        if not (found := re.fullmatch(rf"\(({_OUTSIDE_QUOTES})\|(.*)\)", text, re.DOTALL)):
            return []
        left, right = found[1].strip(), found[2].strip()
        if not left or not re.fullmatch(rf"({_COLUMN})(\s*[:/]\s*({_COLUMN}))*", right):
            raise InputError(
                f"Cannot read {text} in the formula. Write a grouping as (1 | a), (1 + x | a), "
                "(1 | a/b) or (1 | a:b), and crossed ones as (1 | a) + (1 | b)."
            )
        names, terms = list[str](), []
        for name, joint in re.findall(rf"({_COLUMN})\s*([:/]?)", right):
            names.append(name.strip("`"))
            terms += [cls(tuple(names), left)] * (joint != ":")
        return terms

    @property
    def stem(self) -> str:
        return re.sub(r"[/\0]", "_", "_".join(self.columns))

    @property
    def name(self) -> str:
        return f"{self.stem}_coefficients"

    @property
    def by(self) -> tuple[str, ...]:
        return self.columns

    @property
    def formula(self) -> str:
        return self.left

    def parameters(self, labels: tuple[str, ...]) -> tuple[Parameter, ...]:
        suffixes = ["" if x == "Intercept" else "_" + x.replace("/", "_") for x in labels]
        pairs = len(labels) * (len(labels) - 1) // 2
        return (
            *(Amplitude(f"{self.stem}_amplitude{suffix}") for suffix in suffixes),
            LengthScale(f"{self.stem}_length_scale"),
            *[Coupling(f"{self.stem}_coupling", size=pairs)] * bool(pairs),
        )

    def precision(
        self, values: Values, labels: tuple[str, ...], grid: Grid
    ) -> Float[Array, "groups k k"]:
        count, own = len(labels), [values[p.name] for p in self.parameters(labels)]
        amplitudes, length = jnp.stack(own[:count], axis=1), own[count]
        rows = jnp.tile(jnp.eye(count), (len(length), 1, 1))
        if count > 1:
            rows = rows.at[:, *np.tril_indices(count, -1)].set(own[-1])
        rows *= (amplitudes / jnp.linalg.norm(rows, axis=2))[..., None]
        across, _ = linalg.whitener(rows @ rows.mT)
        along = linalg.inverse(jax.vmap(grid.correlation)(length))
        return jax.vmap(jnp.kron)(across.mT @ across, (along + along.mT) / 2)
