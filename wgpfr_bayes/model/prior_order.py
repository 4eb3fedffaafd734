"""Priors as a pytree whose leaves come in the same order in every process.

NumPyro orders a distribution's fields by their hashes, which change from one process to the next.
The arguments of a compiled program would change places, and JAX's cache on disk would not find it.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import jax


class _Position(NamedTuple):
    number: int


@jax.tree_util.register_pytree_node_class
class OrderedPriors(dict):
    def tree_flatten(self) -> tuple[list[Any], Any]:
        leaves, structure = jax.tree.flatten(dict(self))
        return [leaves[k] for k in _order(structure)], (structure, tuple(self))

    @classmethod
    def tree_unflatten(cls, known: Any, leaves: list[Any]) -> "OrderedPriors":
        structure, names = known
        by_position = dict(zip(_order(structure), leaves, strict=True))
        priors = jax.tree.unflatten(structure, [by_position[k] for k in range(len(leaves))])
        return cls({name: priors[name] for name in names})


@lru_cache(256)
def _order(structure: Any) -> tuple[int, ...]:
    """The positions of the leaves, by the names of the attributes that lead to them."""
    marked = jax.tree.unflatten(structure, map(_Position, range(structure.num_leaves)))
    return tuple(dict.fromkeys(_positions(marked)))


def _positions(node: Any) -> Iterator[int]:
    if isinstance(node, _Position):
        yield node.number
    elif isinstance(node, list | tuple):
        for each in node:
            yield from _positions(each)
    else:
        named = node if isinstance(node, dict) else getattr(node, "__dict__", {})
        for name in sorted(named):
            yield from _positions(named[name])
