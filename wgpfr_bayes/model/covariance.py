"""A kernel made ready to compute with: its hyperparameters named, its features laid out."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.kernels import (
    Envelope,
    Factor,
    Kernel,
    Linear,
    Pinned,
    Separable,
    Stationary,
)
from wgpfr_bayes.model.parameters import NOISE, Amplitude, LengthScale, NoiseLevel, Parameter
from wgpfr_bayes.model.scales import Extent
from wgpfr_bayes.shapes import AnyArray, Values


@dataclass(frozen=True)
class Part:
    """A factor, the names of its hyperparameters and the positions of its features."""

    factor: Factor
    names: tuple[str, ...]
    features: range


@dataclass(frozen=True)
class Product:
    """amplitude^2 times a product of factors."""

    amplitude: str
    parts: tuple[Part, ...]

    @property
    def stationary(self) -> list[Part]:
        return [part for part in self.parts if isinstance(part.factor, Stationary)]

    @property
    def pins(self) -> list[str]:
        """The `start` of its `Pinned` factor, if it has one."""
        return [part.names[0] for part in self.parts if isinstance(part.factor, Pinned)]

    def __post_init__(self) -> None:
        on_time = self.stationary and not any(part.factor.columns for part in self.stationary)
        if len(self.pins) > bool(on_time):
            raise InputError(
                "Pinned() multiplies a kernel on time once, as in Matern32() * Pinned()."
            )

    def weight(
        self, theta: Values, x: Float[AnyArray, "rows features ..."]
    ) -> Float[AnyArray, "rows ..."]:
        """The standard deviation at each row of x, before any pinning."""
        weight = theta[self.amplitude] * jnp.ones_like(x[:, 0])
        for part in self.parts:
            if isinstance(part.factor, Separable):
                values = [theta[name] for name in part.names]
                weight = weight * part.factor._weight(values, [x[:, k] for k in part.features])
        return weight

    def matrix(
        self, theta: Values, x: Float[AnyArray, "n features"], y: Float[AnyArray, "m features"]
    ) -> Float[AnyArray, "n m"]:
        """The covariance between the rows of x and those of y."""
        matrix = self._correlation(theta, x[:, None], y[None])
        if self.pins:
            matrix -= self._pinned(theta, x)[:, None] * self._pinned(theta, y)
        return matrix * self.weight(theta, x)[:, None] * self.weight(theta, y)

    def variance(
        self, theta: Values, x: Float[AnyArray, "rows features"]
    ) -> Float[AnyArray, " rows"]:
        return self.weight(theta, x) ** 2 * (1 - self._pinned(theta, x) ** 2 if self.pins else 1)

    def _pinned(self, theta: Values, x: Float[AnyArray, "rows features"]) -> AnyArray:
        """Each row's correlation with the noisy sighting at the start."""
        return self._correlation(theta, x, 0 * x) / jnp.sqrt(1 + theta[self.pins[0]] ** 2)

    def _correlation(self, theta: Values, x: AnyArray, y: AnyArray) -> AnyArray:
        """Between rows that broadcast."""
        if self.pins:
            x, y = jnp.maximum(x, 0.0), jnp.maximum(y, 0.0)
        total = jnp.ones(jnp.broadcast_shapes(x.shape[:-1], y.shape[:-1]))
        for part in self.parts:
            if isinstance(part.factor, Stationary):
                gaps = [x[..., k] - y[..., k] for k in part.features]
                total *= part.factor._correlation([theta[name] for name in part.names], gaps)
        return total


@dataclass(frozen=True)
class Covariance:
    """The structure of a kernel. It holds no data, so compiled code can be kept by it.

    Feature 0 is the time since the first training time.
    """

    products: tuple[Product, ...]
    parameters: tuple[Parameter, ...]

    @classmethod
    def of(cls, kernel: Kernel) -> "Covariance":
        factored = kernel._products
        factors = list({id(f): f for product in factored for f in product}.values())
        leaders = [min(product, key=lambda f: isinstance(f, Separable)) for product in factored]
        prefixes = _prefixes(factors, leaders)
        parameters, parts, products, start = [], {}, [], 1
        for factor in factors:
            own = [replace(p, name=prefixes[id(factor)] + p.name) for p in factor._parameters()]
            features = range(start, start + factor._width())
            parts[id(factor)] = Part(factor, tuple(p.name for p in own), features)
            parameters += own
            start = features.stop
        for k, (product, leader) in enumerate(zip(factored, leaders, strict=True)):
            name = prefixes[id(leader)] + _amplitude(leader)
            if earlier := sum(other is leader for other in leaders[:k]):
                name += f"_{earlier + 1}"
            products.append(Product(name, tuple(parts[id(factor)] for factor in product)))
        amplitudes = [Amplitude(product.amplitude) for product in products]
        return cls(tuple(products), (*amplitudes, *parameters, NoiseLevel(NOISE)))

    @cached_property
    def parts(self) -> list[Part]:
        parts = {part: None for product in self.products for part in product.parts}
        return sorted(parts, key=lambda part: part.features.start)

    @property
    def columns(self) -> list[str]:
        """The functional covariates that it reads."""
        return list(dict.fromkeys(c for part in self.parts for c in part.factor.columns))

    def features(
        self,
        times: Float[np.ndarray, " rows"],
        inputs: Float[np.ndarray, "rows inputs"],
        extents: dict[str | None, Extent],
    ) -> Float[np.ndarray, "rows features"]:
        """What the kernel reads, for these times and these values of `columns`."""
        values = dict(zip([None, *self.columns], [times, *inputs.T], strict=True))
        shifted = {key: value - extents[key].origin for key, value in values.items()}
        features = [shifted[None][:, None]]
        for part in self.parts:
            keys: tuple[str | None, ...] = part.factor.columns or (None,)
            stacked = np.column_stack([shifted[key] for key in keys])
            features.append(part.factor._features(stacked, [extents[key] for key in keys]))
        return np.concatenate(features, axis=1)

    def staggered(self, typical: Values) -> Values:
        """Typical values in which each further kernel on an input is shorter and weaker."""
        values, earlier = dict(typical), list[object]()
        lengths = {p.name for p in self.parameters if isinstance(p, LengthScale)}
        for product in self.products:
            if inputs := [(p.factor.columns, p.names[0] in lengths) for p in product.stationary]:
                rank = earlier.count(inputs)
                values[product.amplitude] = 2 * values[product.amplitude] / 10**rank
                for name in lengths.intersection(
                    n for part in product.stationary for n in part.names
                ):
                    values[name] = values[name] / 10**rank
                earlier.append(inputs)
        return values

    def centres(self, typical: Values, persistence: float, modes: bool) -> Values:
        """Of the default priors, from the typical values at which searches start.

        The first kernel on time is centred on slow residuals' own length scale, up to the range of
        times. Under an envelope an amplitude is a geometric mean, and so lies below the spread.
        Modes take much of that spread for themselves.
        """
        values, lengths = dict(typical), [p for p in self.parameters if isinstance(p, LengthScale)]
        for first in [p for p in lengths if p.column is None][:1]:
            values[first.name] = values[first.name] * max(min(persistence, 1) / first.share, 1)
        for product in self.products:
            enveloped = any(isinstance(part.factor, Envelope) for part in product.parts)
            values[product.amplitude] = values[product.amplitude] * 0.7**enveloped * 0.5**modes
        return values

    def matrix(
        self, theta: Values, x: Float[AnyArray, "n features"], y: Float[AnyArray, "m features"]
    ) -> Float[AnyArray, "n m"]:
        """The GP's covariance between the rows of x and those of y, without noise."""
        return sum(
            (product.matrix(theta, x, y) for product in self.products), jnp.zeros((len(x), len(y)))
        )

    def variance(
        self, theta: Values, x: Float[AnyArray, "rows features"]
    ) -> Float[AnyArray, " rows"]:
        """The diagonal of `matrix(theta, x, x)`."""
        return sum(
            (product.variance(theta, x) for product in self.products), jnp.zeros_like(x[:, 0])
        )


def _amplitude(factor: Factor) -> str:
    if isinstance(factor, Linear):
        return factor._per_input(factor._amplitude, Amplitude)[0].name
    return factor._amplitude


def _prefixes(factors: list[Factor], leaders: list[Factor]) -> dict[int, str]:
    """Each factor's own name, or else its class where its hyperparameters would clash."""
    names = {
        id(f): [p.name for p in f._parameters()]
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
