"""Checks the shapes in the package's annotations while the tests run.

Only arrays are checked, so that bad input still reaches the package's own errors.
"""

import functools
import inspect
import typing

import jax
import numpy as np
from jaxtyping import AbstractArray

LAYERS = "chart", "model", "means", "inference", "results", "program"
PACKAGES = [f"wgpfr_bayes.{name}" for name in LAYERS]


def shaped(annotation):
    """The jaxtyping classes that an annotation allows."""
    kinds = typing.get_args(annotation) if "Union" in repr(type(annotation)) else [annotation]
    return tuple(
        kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, AbstractArray)
    )


def require(value, annotation):
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if isinstance(value, np.ndarray | jax.Array):
        if (kinds := shaped(annotation)) and not isinstance(value, kinds):
            raise TypeError(f"{value.dtype}{value.shape} is no {annotation}")
    elif origin is tuple and isinstance(value, tuple) and ... not in parts:
        for each, part in zip(value, parts, strict=True):
            require(each, part)


def check(function):
    """A type checker, as `jaxtyping.jaxtyped` takes one."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*arguments, **keywords):
        for name, value in signature.bind(*arguments, **keywords).arguments.items():
            require(value, signature.parameters[name].annotation)
        result = function(*arguments, **keywords)
        require(result, signature.return_annotation)
        return result

    return checked
