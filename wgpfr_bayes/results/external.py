"""Draws that come from a user's own inference."""

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.model.latents.latent import BY_CURVE, WEIGHTS
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.structure import Structure
from wgpfr_bayes.shapes import Values

DESIGN = "design"
_TAKEN = re.compile(
    r"chain|draw|group|curve|coordinate|term|basis|mode|noise_class|.*_(term|pair|degree|modes_mode|dim_\d+)"
)
"""The names of the posterior's dimensions."""


def read_sites(
    draws: Mapping[str, Any],
    shapes: dict[str, tuple[int, ...]],
    leading: tuple[int, ...] | None,
) -> tuple[Values, tuple[int, ...]]:
    """These sites' draws in a row, and the axes that came before each site's own.

    Where those are known beforehand, a site may have one number for all its entries.
    """
    values, known = Values(), leading is not None
    for name, shape in shapes.items():
        if name not in draws:
            raise InputError(
                f"The draws lack the site {name!r}. Pass those of this program. In a model of your "
                f"own, record it with numpyro.deterministic({name!r}, ...)."
            )
        value = np.asarray(draws[name], dtype=float)
        leading = leading or value.shape[: max(value.ndim - len(shape), 0)]
        if known and value.size == math.prod(leading):
            value = value.reshape(*leading, *[1] * len(shape)) * np.ones(shape)
        if len(leading) not in (1, 2) or value.shape != (*leading, *shape):
            raise InputError(
                f"The draws of {name!r} have shape {value.shape}. Expected (draws, ...) or "
                f"(chains, draws, ...) before {shape}, and the same number for each site."
            )
        if not np.isfinite(value).all():
            raise InputError(f"Some draws of {name!r} are not finite. Sample in float64.")
        values[name] = value.reshape(math.prod(leading), *shape)
    if leading is None:
        raise InputError("This program has no sample site. Use model.fit, or collapse=False.")
    return values, leading


def is_unused(name: str, structure: Structure) -> bool:
    """Whether it names what a latent makes, but none of this model's."""
    return (name == WEIGHTS or str(name).endswith(BY_CURVE)) and name not in structure.names


def own_sites(draws: Mapping[str, Any], structure: Structure, leading: tuple[int, ...]) -> Values:
    """The user's further sites in a row, under names that ArviZ and netCDF can hold."""
    values, ours = Values(), structure.names | {COEFFICIENTS + "_mean", "curves"}
    for name in (name for name in draws if name not in ours):
        value = np.asarray(draws[name])
        if value.shape[: len(leading)] != leading or value.dtype.kind not in "biuf":
            message = f"{name!r} does not hold numbers for each draw, and is left out of the fit."
            warnings.warn(message, DataWarning, stacklevel=3)
            continue
        label = re.sub(r"[/\0]", ".", str(name))
        while (
            _TAKEN.fullmatch(label)
            or is_unused(label, structure)
            or label in values
            or (label != name and label in draws)
        ):
            label += "_site"
        values[label] = value.reshape(math.prod(leading), *value.shape[len(leading) :])
    return values
