"""A kernel made ready to compute with: its hyperparameters named, its features laid out."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.kernels import (
    Extent,
    Factor,
    HeavyTailed,
    Kernel,
    Linear,
    Separable,
    Stationary,
)

Theta = dict[str, Array]
"""Hyperparameters by name."""

NOISE = "noise"
TAILS = "degrees_of_freedom"


@dataclass(frozen=True)
class Parameter:
    """A hyperparameter. `column` is its input, None for time; an envelope has a `size`."""

    name: str
    role: str
    column: str | None = None
    size: int = 0

    @property
    def varies(self) -> bool:
        """Whether each curve has its own, unless pooling is shared."""
        return self.role not in ("envelope", "tails")


@dataclass(frozen=True)
class Part:
    """A factor, the names of its hyperparameters and the positions of its features."""

    factor: Factor
    names: tuple[str, ...]
    features: range


@dataclass(frozen=True)
class Term:
    """amplitude^2 times a product of factors."""

    amplitude: str
    parts: tuple[Part, ...]

    @property
    def stationary(self) -> list[Part]:
        return [part for part in self.parts if isinstance(part.factor, Stationary)]

    def weight(self, theta: Theta, x: Array) -> Array:
        """The standard deviation at each row of x, which has shape (rows, features, ...)."""
        weight = theta[self.amplitude] * jnp.ones_like(x[:, 0])
        for part in self.parts:
            if isinstance(part.factor, Separable):
                values = [theta[name] for name in part.names]
                weight = weight * part.factor._weight(values, [x[:, k] for k in part.features])
        return weight

    def matrix(self, theta: Theta, x: Array, y: Array) -> Array:
        """The covariance between the rows of x and those of y."""
        matrix = self.weight(theta, x)[:, None] * self.weight(theta, y)
        for part in self.parts:
            if isinstance(part.factor, Stationary):
                gaps = [x[:, None, k] - y[:, k] for k in part.features]
                matrix *= part.factor._correlation([theta[name] for name in part.names], gaps)
        return matrix


@dataclass(frozen=True)
class Covariance:
    """The structure of a kernel. It holds no data, so compiled code can be kept by it.

    Feature 0 is the time since the first training time.
    """

    terms: tuple[Term, ...]
    parameters: tuple[Parameter, ...]

    @classmethod
    def of(cls, kernel: Kernel) -> "Covariance":
        products = kernel._products
        factors = list({id(f): f for product in products for f in product}.values())
        leaders = [min(product, key=lambda f: isinstance(f, Separable)) for product in products]
        prefixes = _prefixes(factors, leaders)
        parameters, parts, terms, start = [], {}, [], 1
        for factor in factors:
            own = [
                Parameter(
                    prefixes[id(factor)] + name,
                    role,
                    factor.columns[k] if factor.columns else None,
                    factor._width() if role == "envelope" else 0,
                )
                for name, role, k in factor._parameters()
            ]
            features = range(start, start + factor._width())
            parts[id(factor)] = Part(factor, tuple(p.name for p in own), features)
            parameters += own
            start = features.stop
        for k, (product, leader) in enumerate(zip(products, leaders, strict=True)):
            name = prefixes[id(leader)] + _amplitude(leader)
            if earlier := sum(other is leader for other in leaders[:k]):
                name += f"_{earlier + 1}"
            terms.append(Term(name, tuple(parts[id(factor)] for factor in product)))
        parameters = [Parameter(term.amplitude, "amplitude") for term in terms] + parameters
        parameters.append(Parameter(NOISE, "noise"))
        if isinstance(kernel, HeavyTailed):
            parameters.append(Parameter(TAILS, "tails"))
        for name, count in Counter(p.name for p in parameters).items():
            if count > 1:
                raise InputError(
                    f"Two hyperparameters are called {name!r}. Use name= to part them."
                )
        return cls(tuple(terms), tuple(parameters))

    @property
    def heavy(self) -> bool:
        return self.parameters[-1].role == "tails"

    @cached_property
    def parts(self) -> list[Part]:
        parts = {part: None for term in self.terms for part in term.parts}
        return sorted(parts, key=lambda part: part.features.start)

    @property
    def columns(self) -> list[str]:
        """The functional covariates that it reads."""
        return list(dict.fromkeys(c for part in self.parts for c in part.factor.columns))

    def features(
        self, times: np.ndarray, inputs: np.ndarray, extents: dict[str | None, Extent]
    ) -> np.ndarray:
        """The array (rows, features) for these times and these values of `columns`."""
        values = dict(zip([None, *self.columns], [times, *inputs.T], strict=True))
        shifted = {key: value - extents[key].origin for key, value in values.items()}
        features = [shifted[None][:, None]]
        for part in self.parts:
            keys: tuple[str | None, ...] = part.factor.columns or (None,)
            stacked = np.column_stack([shifted[key] for key in keys])
            features.append(part.factor._features(stacked, [extents[key] for key in keys]))
        return np.concatenate(features, axis=1)

    def matrix(self, theta: Theta, x: Array, y: Array) -> Array:
        """The GP's covariance between the rows of x and those of y, without noise."""
        return sum((term.matrix(theta, x, y) for term in self.terms), jnp.zeros((len(x), len(y))))

    def variance(self, theta: Theta, x: Array) -> Array:
        """The diagonal of `matrix(theta, x, x)`."""
        return sum((term.weight(theta, x) ** 2 for term in self.terms), jnp.zeros_like(x[:, 0]))


def _amplitude(factor: Factor) -> str:
    if isinstance(factor, Linear):
        return factor._per_input(factor._amplitude, "amplitude")[0][0]
    return factor._amplitude


def _prefixes(factors: list[Factor], leaders: list[Factor]) -> dict[int, str]:
    """Each factor's own name, or else its class where its hyperparameters would clash."""
    names = {
        id(f): [name for name, _, _ in f._parameters()]
        + [_amplitude(f)] * any(f is leader for leader in leaders)
        for f in factors
    }
    counts = Counter(name for f in factors if not f.name for name in names[id(f)])
    prefixes, taken = {}, Counter[str]()
    for factor in factors:
        prefix = factor.name or ""
        if not prefix and any(counts[name] > 1 for name in names[id(factor)]):
            prefix = type(factor).__name__.lower()
            taken[prefix] += 1
            prefix += f"_{taken[prefix]}" * (taken[prefix] > 1)
        prefixes[id(factor)] = prefix and prefix + "_"
    return prefixes
