"""Which build of the native filter this processor runs, if any was built."""

import ctypes
from functools import cache
from importlib.util import find_spec

import jax

PASSES = "products", "pull_back", "innovations", "condition"


@cache
def width() -> int | None:
    """The lanes in a vector: 8 with AVX-512, 4 with AVX2 and otherwise 2."""
    if not _built(2):
        return None
    widest = _library(2).wgpfr_widest()
    return max(each for each in (2, 4, 8) if each <= widest and _built(each))


@cache
def targets(lanes: int) -> dict[str, str]:
    """The names under which XLA knows the passes of the build with so many lanes."""
    names = {each: f"wgpfr_{each}_{lanes}" for each in PASSES}
    for each, name in names.items():
        handler = getattr(_library(lanes), f"wgpfr_{each}")
        jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform="cpu")
    return names


def _built(lanes: int) -> str | None:
    spec = find_spec(f"{__package__}._width_{lanes}")
    return spec.origin if spec else None


@cache
def _library(lanes: int) -> ctypes.CDLL:
    return ctypes.CDLL(_built(lanes))
