"""The native filter as a solver, with its derivatives."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.model.covariance import Covariance, Product
from wgpfr_bayes.model.kernels import Constant, Envelope, Linear, Pinned
from wgpfr_bayes.model.parameters import NOISE
from wgpfr_bayes.model.process import kalman, state_space
from wgpfr_bayes.model.process.inputs import Columns, Inputs, Products, Shared
from wgpfr_bayes.model.process.native import library
from wgpfr_bayes.shapes import AnyArray, Values

MOST_STATES = 9
FACTORS = {*state_space.LOADINGS, Constant, Envelope, Linear, Pinned}

Role = IntEnum("Role", "AMPLITUDE LENGTH START SLOPE FACTOR", start=0)
"""What a hyperparameter does to its product, as in rows.h."""


def supports(covariance: Covariance) -> bool:
    """For a kernel with a state-space form: whether the native filter can run it here."""
    known = all(type(part.factor) in FACTORS for part in covariance.parts)
    fits = 0 < sum(map(_states, covariance.products)) <= MOST_STATES
    here = jax.default_backend() == "cpu" and jnp.result_type(float) == np.float64
    return known and fits and here and library.width() is not None


def whiten(
    covariance: Covariance, theta: Values, inputs: Inputs, columns: Columns
) -> tuple[Columns, Float[Array, " lanes"]]:
    """It has no derivatives."""
    shapes = columns.shape, columns.shape[::2]
    arguments = _arguments(covariance, theta, inputs)
    errors, variances = _run("innovations", shapes, *arguments, inputs.present, columns)
    return errors * jax.lax.rsqrt(variances)[:, None], jnp.log(variances).sum(axis=0)


def smooth(
    covariance: Covariance, theta: Values, inputs: Inputs, columns: Columns, observed: AnyArray
) -> tuple[Array, Array, Array]:
    shapes = columns.shape, columns.shape[::2], columns.shape[1:]
    return _run("condition", shapes, *_arguments(covariance, theta, inputs), observed, columns)


def products(
    covariance: Covariance, theta: Values, inputs: Inputs, functions: Shared, columns: Columns
) -> Products:
    return _products(covariance, theta, inputs, functions, columns)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _products(covariance: Covariance, *operands: Any) -> Products:
    return _forward(covariance, *operands)[0]


def _forward(covariance: Covariance, *operands: Any) -> tuple[Products, Any]:
    def native(theta: Values, inputs: Inputs, functions: Shared, columns: Columns) -> Products:
        size, (count, lanes) = functions.shape[1], columns.shape[1:]
        shapes = (size, size, lanes), (size, count, lanes), (count, lanes), (lanes,)
        arguments = _arguments(covariance, theta, inputs)
        return Products(*_run("products", shapes, *arguments, functions, columns))

    return _derived_as(partial(kalman.products, covariance), native)(*operands), operands


def _backward(covariance: Covariance, operands: Any, cotangents: Products) -> Any:
    def native(operands: Any, cotangents: Products) -> Any:
        theta, inputs, *columns = operands
        arguments, pull = jax.vjp(partial(_arguments, covariance), theta, inputs)
        recipe, parameters, features, present, noise = arguments
        shapes = [each.shape for each in (parameters, noise, *columns)]
        by_parameters, by_noise, *by_columns = _run(
            "pull_back", shapes, *arguments, *columns, *cotangents
        )
        no_recipe = np.zeros(recipe.shape, jax.dtypes.float0)
        by_arguments = no_recipe, by_parameters, 0 * features, 0 * present, by_noise
        return *pull(by_arguments), *by_columns

    def plain(operands: Any, cotangents: Products) -> Any:
        return jax.vjp(partial(kalman.products, covariance), *operands)[1](cotangents)

    return _derived_as(plain, native)(operands, cotangents)


_products.defvjp(_forward, _backward)

SOLVER = kalman.SOLVER._replace(
    name="native Kalman filter",
    whiten=whiten,
    products=products,
    condition=partial(kalman.condition, smooth=smooth),
)


def _derived_as(plain: Callable[..., Any], native: Callable[..., Any]) -> Callable[..., Any]:
    """The native function with the derivatives of the plain one, which only a Hessian needs."""
    function = jax.custom_jvp(native)
    function.defjvp(partial(jax.jvp, plain))
    return function


def _run(name: str, shapes: Any, recipe: AnyArray, *arrays: AnyArray) -> Any:
    results = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
    target = library.targets(library.width())[name]
    call = jax.ffi.ffi_call(target, results, vmap_method="sequential")
    return tuple(call(recipe, *(jnp.asarray(each, dtype=float) for each in arrays)))


def _arguments(covariance: Covariance, theta: Values, inputs: Inputs) -> tuple[AnyArray, ...]:
    """The `Inputs` of rows.h."""
    lines = [line for product in covariance.products for line in _recipe(product, theta)]
    roles, details, values = zip(*lines, strict=True)
    recipe = np.column_stack([roles, details]).astype(np.int32)
    parameters = jnp.stack(jnp.broadcast_arrays(*values))
    noise = inputs.tiled(len(theta[NOISE])).noise_or_one(theta)
    return recipe, parameters, inputs.x, inputs.present, noise


def _recipe(product: Product, theta: Values) -> list[tuple[int, int, AnyArray | float]]:
    """For each hyperparameter: its role, the number of states or a feature, and its values."""
    lines: list[tuple[int, int, AnyArray | float]] = []
    lines.append((Role.AMPLITUDE, _states(product), theta[product.amplitude]))
    lines += [(Role.LENGTH, 0, theta[part.names[0]]) for part in product.stationary]
    lines += [(Role.START, 0, theta[name]) for name in product.pins]
    for part in product.parts:
        if isinstance(part.factor, Envelope):
            slopes = theta[part.names[0]]
            lines += [(Role.SLOPE, feature, slopes[k]) for k, feature in enumerate(part.features)]
        elif isinstance(part.factor, Linear):
            lines.append((Role.FACTOR, part.features[0], 1.0))
    return lines


def _states(product: Product) -> int:
    return sum(len(state_space.LOADINGS[type(part.factor)]) for part in product.stationary) or 1
