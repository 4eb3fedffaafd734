"""A manifold as plain values, and back."""

import json
from collections.abc import Mapping
from typing import Any

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold, Product
from wgpfr_bayes.geometry.registry import BUILT_IN, Space
from wgpfr_bayes.storage.version_2 import MANIFOLDS


def describe_manifold(manifold: Manifold) -> dict[str, Any]:
    """The class and the settings of a manifold, in values that JSON can hold."""
    name = type(manifold).__name__
    built_in = BUILT_IN.get(name) is type(manifold)
    own = (
        {key: getattr(manifold, key) for key in MANIFOLDS[name]} if built_in else manifold._settings
    )
    settings = {**own, "dim": manifold.dim, "point_shape": manifold.point_shape}
    return {
        "name": name,
        "built_in": built_in,
        "settings": json.loads(json.dumps(settings, default=_plain)),
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Manifold):
        return describe_manifold(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return getattr(value, "__name__", type(value).__name__)


def restore_manifold(description: dict[str, Any], manifold: Space | None = None) -> Manifold:
    """The manifold described. No code is loaded, so a user's own has to be passed again.

    For a product that may be a dict, which needs only the user's own parts.
    """
    name, settings = description.get("name"), description.get("settings", {})
    if name == "Product" and description.get("built_in") and not isinstance(manifold, Product):
        given = manifold if isinstance(manifold, Mapping) else {}
        parts = {key: _part(key, each, given.get(key)) for key, each in settings["parts"].items()}
        manifold = Product(parts, settings["scales"])
    elif manifold is None:
        if not description.get("built_in"):
            raise InputError(
                f"This was saved with a manifold of your own, {name}. Pass it again as manifold=."
            )
        try:
            manifold = BUILT_IN[str(name)](*(settings[key] for key in MANIFOLDS[str(name)]))
        except KeyError:
            raise InputError(
                f"This version cannot rebuild the manifold {description}. Use the version of "
                "the library that saved it."
            ) from None
    if not isinstance(manifold, Manifold) or not _matches(manifold, description):
        raise InputError(
            f"This was saved with the manifold {name} and the settings {settings}, which "
            f"{manifold!r} does not match. Pass the manifold that was fitted."
        )
    return manifold


def _matches(manifold: Manifold, description: dict[str, Any]) -> bool:
    if describe_manifold(manifold) != description:
        return False
    return type(manifold) is not Product or [*manifold.parts] == [*description["settings"]["parts"]]


def _part(name: str, description: dict[str, Any], given: Any) -> Manifold:
    if not description["built_in"] and not isinstance(given, Manifold):
        raise InputError(
            f"The part {name!r} was saved with a manifold of your own, {description['name']}. "
            f"Pass it again as manifold={{{name!r}: ...}}."
        )
    return restore_manifold(description, given if isinstance(given, Manifold) else None)
