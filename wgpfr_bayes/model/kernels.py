"""Covariance functions as users write them: factors, and their sums and products."""

from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.chart.basis import checked_period
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.parameters import LengthScale, Parameter, Polynomial, Start
from wgpfr_bayes.model.scales import Extent
from wgpfr_bayes.shapes import AnyArray


class Kernel:
    """A covariance function. Kernels combine with `+` and `*`.

    Any kernel is a sum of products of factors, and each product has one amplitude.
    """

    @property
    def _products(self) -> tuple[tuple["Factor", ...], ...]:
        raise NotImplementedError

    @property
    def _rank(self) -> int:
        """The number of its learned modes."""
        return 0

    @property
    def _without_modes(self) -> "Kernel":
        return self

    def __add__(self, other: "Kernel") -> "Kernel":
        return _combine(self, "+", other)

    def __mul__(self, other: "Kernel") -> "Kernel":
        return _combine(self, "*", other)


@dataclass(frozen=True, repr=False)
class Combination(Kernel):
    left: Kernel
    operator: str
    right: Kernel

    @property
    def _products(self) -> tuple[tuple["Factor", ...], ...]:
        # Copies keep `k + k` two kernels, and a factor in several products one factor.
        left, right = _copied(self.left._products), _copied(self.right._products)
        if self.operator == "+":
            return left + right
        return tuple(a + b for a in left for b in right)

    @property
    def _rank(self) -> int:
        return self.left._rank + self.right._rank

    @property
    def _without_modes(self) -> Kernel:
        if isinstance(self.right, Modes):
            return self.left
        return Combination(self.left._without_modes, self.operator, self.right._without_modes)

    def __repr__(self) -> str:
        parts = [
            f"({side!r})" if getattr(side, "operator", "") == "+" != self.operator else repr(side)
            for side in (self.left, self.right)
        ]
        return f" {self.operator} ".join(parts)


@dataclass(frozen=True, repr=False)
class HeavyTailed(Kernel):
    """A kernel whose overall scale varies from curve to curve, so each is a Student-t process.

    Curve m's covariance, noise included, is divided by w_m ~ Gamma(nu / 2, nu / 2). The
    hyperparameter `degrees_of_freedom` is nu. A forecast learns w_m from the points it is given.

    Args:
        kernel: The whole of the rest of the kernel.
    """

    kernel: Kernel

    def __post_init__(self) -> None:
        _require_plain(self.kernel)

    @property
    def _products(self) -> tuple[tuple["Factor", ...], ...]:
        return self.kernel._products

    @property
    def _rank(self) -> int:
        return self.kernel._rank

    @property
    def _without_modes(self) -> Kernel:
        return HeavyTailed(self.kernel._without_modes)

    def __repr__(self) -> str:
        return f"HeavyTailed({self.kernel!r})"


@dataclass(frozen=True, init=False, repr=False)
class Factor(Kernel):
    """One named kernel. It acts on time, or on the functional covariates in `columns`."""

    columns: tuple[str, ...]
    name: str | None
    option: Any

    _amplitude: ClassVar[str] = "amplitude"
    _option: ClassVar[str] = ""

    def __init__(self, *columns: str, name: str | None = None) -> None:
        self._set(columns, name)

    def _set(self, columns: tuple[Any, ...], name: str | None, option: Any = None) -> None:
        if len(columns) == 1 and isinstance(columns[0], list | tuple):
            columns = tuple(columns[0])
        if not all(isinstance(c, str) for c in columns) or len(set(columns)) < len(columns):
            raise InputError(
                f"{type(self).__name__} takes the names of distinct columns, not {columns!r}. "
                "Give a hyperparameter's value or prior in WGPFR(priors=...)."
            )
        if name is not None and not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"name= must be a word of letters, digits and _, not {name!r}.")
        vars(self).update(columns=columns, name=name, option=option)

    @property
    def _products(self) -> tuple[tuple["Factor", ...], ...]:
        return ((self,),)

    def _parameters(self) -> list[Parameter]:
        """Its hyperparameters, but for the amplitude."""
        return []

    def _width(self) -> int:
        """The number of features."""
        return max(len(self.columns), 1)

    def _features(
        self, values: Float[np.ndarray, "rows inputs"], extents: list[Extent]
    ) -> Float[np.ndarray, "rows features"]:
        """What the formulas below read, from the inputs less their origin."""
        return values

    def _per_input(self, name: str, kind: type[Parameter]) -> list[Parameter]:
        return [kind(f"{name}_{c.replace('/', '_')}", c) for c in self.columns] or [kind(name)]

    def __repr__(self) -> str:
        keywords = {self._option: self.option, "name": self.name}
        given = [f"{key}={value!r}" for key, value in keywords.items() if value is not None]
        return f"{type(self).__name__}({', '.join([*map(repr, self.columns), *given])})"


class Stationary(Factor):
    """A correlation that depends on the difference of two inputs."""

    def _parameters(self) -> list[Parameter]:
        return self._per_input("length_scale", LengthScale)

    def _correlation(self, lengths: list[AnyArray], gaps: list[AnyArray]) -> AnyArray:
        if len(gaps) == 1:
            return self._decay(jnp.abs(gaps[0]) / lengths[0])
        squared = sum((gap / length) ** 2 for gap, length in zip(gaps, lengths, strict=True))
        return self._decay(jnp.sqrt(jnp.maximum(squared, jnp.finfo(gaps[0].dtype).tiny)))

    def _decay(self, r: Float[AnyArray, "*any"]) -> Float[AnyArray, "*any"]:
        raise NotImplementedError


class SquaredExponential(Stationary):
    """exp(-r^2 / 2), where r is the distance in length scales. Infinitely smooth curves."""

    def _decay(self, r: Float[AnyArray, "*any"]) -> Float[AnyArray, "*any"]:
        return jnp.exp(-0.5 * r**2)


class Matern12(Stationary):
    """exp(-r), where r is the distance in length scales. Continuous but rough curves."""

    def _decay(self, r: Float[AnyArray, "*any"]) -> Float[AnyArray, "*any"]:
        return jnp.exp(-r)


class Matern32(Stationary):
    """(1 + s) exp(-s), where s is sqrt(3) times the distance in length scales. Has a velocity."""

    def _decay(self, r: Float[AnyArray, "*any"]) -> Float[AnyArray, "*any"]:
        s = 3**0.5 * r
        return (1 + s) * jnp.exp(-s)


class Matern52(Stationary):
    """(1 + s + s^2 / 3) exp(-s), where s is sqrt(5) times the distance in length scales."""

    def _decay(self, r: Float[AnyArray, "*any"]) -> Float[AnyArray, "*any"]:
        s = 5**0.5 * r
        return (1 + s + s**2 / 3) * jnp.exp(-s)


class Periodic(Stationary):
    """exp(-2 sin^2(pi gap / period) / smoothness^2). Curves that repeat exactly.

    Args:
        *columns: Functional covariates, in place of time.
        period: Fixed, in the input's units. On time it defaults to the period of a `Fourier`
            basis, or else the range of the training times.
        name: A prefix for the hyperparameters.
    """

    _option = "period"

    def __init__(self, *columns: str, period: float | None = None, name: str | None = None) -> None:
        self._set(columns, name, checked_period(period))
        if self.columns and period is None:
            raise InputError("Periodic on a covariate needs period=, such as 360 for degrees.")

    def _parameters(self) -> list[Parameter]:
        return self._per_input("smoothness", Parameter)

    def _features(
        self, values: Float[np.ndarray, "rows inputs"], extents: list[Extent]
    ) -> Float[np.ndarray, "rows features"]:
        return np.pi * values / (self.option or extents[0].width)

    def _correlation(self, lengths: list[AnyArray], gaps: list[AnyArray]) -> AnyArray:
        pairs = zip(gaps, lengths, strict=True)
        return jnp.exp(-2 * sum((jnp.sin(gap) / length) ** 2 for gap, length in pairs))


class Separable(Factor):
    """A covariance g(x) g(x')."""

    def _weight(self, parameters: list[AnyArray], features: list[AnyArray]) -> AnyArray | float:
        raise NotImplementedError


class Constant(Separable):
    """A shift that is the same all along a curve. Its standard deviation is `offset`."""

    _amplitude = "offset"

    def __init__(self, *, name: str | None = None) -> None:
        self._set((), name)

    def _width(self) -> int:
        return 0

    def _features(
        self, values: Float[np.ndarray, "rows inputs"], extents: list[Extent]
    ) -> Float[np.ndarray, "rows features"]:
        return values[:, :0]

    def _weight(self, parameters: list[AnyArray], features: list[AnyArray]) -> float:
        return 1.0


class Linear(Separable):
    """A straight line through zero at the first training time, or at a covariate's mean.

    `drift` is the standard deviation of its rise over the training times, or over four standard
    deviations of the covariate. Each column gets its own.
    """

    _amplitude = "drift"

    @property
    def _products(self) -> tuple[tuple[Factor, ...], ...]:
        return tuple((Linear(column, name=self.name),) for column in self.columns) or ((self,),)

    def _features(
        self, values: Float[np.ndarray, "rows inputs"], extents: list[Extent]
    ) -> Float[np.ndarray, "rows features"]:
        return values / extents[0].width

    def _weight(self, parameters: list[AnyArray], features: list[AnyArray]) -> AnyArray:
        return features[0]


class Envelope(Separable):
    """An amplitude that varies with time. Multiply another kernel by it.

    Its logarithm is a sum of Legendre polynomials over the training times, with the coefficients
    `envelope`. Beyond those times it keeps its last value.

    Args:
        size: The highest degree.
        name: A prefix for the hyperparameters.
    """

    _option = "size"

    def __init__(self, size: int = 4, *, name: str | None = None) -> None:
        self._set((), name, whole_number(size, "The size of an Envelope", 1))

    def _parameters(self) -> list[Parameter]:
        return [Polynomial("envelope", size=self.option)]

    def _width(self) -> int:
        return self.option

    def _features(
        self, values: Float[np.ndarray, "rows inputs"], extents: list[Extent]
    ) -> Float[np.ndarray, "rows features"]:
        position = np.clip(2 * values[:, 0] / extents[0].width - 1, -1, 1)
        return np.polynomial.legendre.legvander(position, self.option)[:, 1:]

    def _weight(self, parameters: list[AnyArray], features: list[AnyArray]) -> AnyArray:
        return jnp.exp(sum(parameters[0][k] * feature for k, feature in enumerate(features)))


class Pinned(Separable):
    """Curves that leave from one place. Multiply a kernel on time by it.

    The process is conditioned on being zero at the first training time, up to an error of `start`
    amplitudes. Before that time it stays where it starts.
    """

    def __init__(self, *, name: str | None = None) -> None:
        self._set((), name)

    def _parameters(self) -> list[Parameter]:
        return [Start("start")]

    def _weight(self, parameters: list[AnyArray], features: list[AnyArray]) -> float:
        return 1.0


@dataclass(frozen=True, repr=False)
class Noise(Kernel):
    """Independent measurement error. Every model has it, so the kernel `Noise()` means no GP.

    With arguments it goes in `WGPFR(noise=...)`.

    Args:
        sd: A column with each point's known standard error along any one direction, in the unit of
            the results: km on the globe. The learned noise is added to it. On a product it is
            that of the first part, or of the one that a dict names: {"position": "error_km"}.
        by: A column of classes, each of which learns a noise of its own.
        robust: Give each point a Student-t error, so that a bad point is discounted.
    """

    sd: str | dict[str, str] | None = None
    by: str | None = None
    robust: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.sd, dict) and len(self.sd) != 1:
            raise InputError(f"sd= takes the known errors of one part, not {self.sd!r}.")
        for name, column in {"sd": self._sd_column, "by": self.by}.items():
            if not isinstance(column, str | None):
                raise InputError(
                    f"{name}= of Noise is the name of a column, not {column!r}. Add one with "
                    "curves.assign(...)."
                )
        if not isinstance(self.robust, bool | np.bool_):
            raise InputError(f"robust= is True or False, not {self.robust!r}.")

    @property
    def _sd_column(self) -> str | None:
        return next(iter(self.sd.values())) if isinstance(self.sd, dict) else self.sd

    @property
    def _products(self) -> tuple[tuple[Factor, ...], ...]:
        if self != Noise():
            raise InputError(f"{self!r} is no part of the kernel. Pass it as WGPFR(noise=...).")
        return ()

    def __repr__(self) -> str:
        return f"Noise({', '.join(f'{k}={v!r}' for k, v in vars(self).items() if v)})"


@dataclass(frozen=True, repr=False)
class Modes(Kernel):
    """Learned modes of variation, across time and axes. Add it to a kernel.

    Each curve gains a random combination of a few smooth vector fields, whose shapes are learned.
    The levels of each grouping in the formula get modes of their own.

    Args:
        rank: The most modes, 8 by default. Those that the data do not need shrink to zero.
    """

    rank: int | None = None

    def __post_init__(self) -> None:
        if self.rank is not None:
            object.__setattr__(self, "rank", whole_number(self.rank, "The rank of Modes", 1))

    @property
    def _products(self) -> tuple[tuple[Factor, ...], ...]:
        return ()

    @property
    def _rank(self) -> int:
        return self.rank or 8

    @property
    def _without_modes(self) -> Kernel:
        return Noise()

    def __repr__(self) -> str:
        return f"Modes({'' if self.rank is None else f'rank={self.rank}'})"


def with_modes(kernel: Kernel, rank: int | None = None) -> Kernel:
    if isinstance(kernel, HeavyTailed):
        return HeavyTailed(with_modes(kernel.kernel, rank))
    return kernel + Modes(rank)


def _require_plain(kernel: Any) -> None:
    if isinstance(kernel, HeavyTailed):
        raise InputError("HeavyTailed goes around the whole kernel: write HeavyTailed(a + b).")
    if not isinstance(kernel, Kernel):
        raise InputError(f"Expected a kernel such as kernels.Matern32(), not {kernel!r}.")


def _has_noise(kernel: Kernel) -> bool:
    if isinstance(kernel, Combination):
        return _has_noise(kernel.left) or _has_noise(kernel.right)
    return isinstance(kernel, Noise)


def _combine(left: Kernel, operator: str, right: Kernel) -> Kernel:
    for side in (left, right):
        _require_plain(side)
        if operator == "*" and _has_noise(side):
            raise InputError("Noise() cannot be multiplied. Leave it out: it is always added.")
        if operator == "*" and side._rank:
            raise InputError("Modes() cannot be multiplied. Add it, as in Matern32() + Modes().")
    if left._rank and right._rank:
        raise InputError("A kernel takes Modes() once. For more modes, give it a rank=.")
    return Combination(left, operator, right)


def _copied(products: tuple[tuple[Factor, ...], ...]) -> tuple[tuple[Factor, ...], ...]:
    copies = {id(factor): copy(factor) for product in products for factor in product}
    return tuple(tuple(copies[id(factor)] for factor in product) for product in products)
