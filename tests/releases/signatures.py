"""The package's public names with their parameters, as plain values."""

import dataclasses
import inspect
from functools import cached_property

import wgpfr_bayes as wg

GEOMETRY = ("Globe", "frechet_mean")
"""The manual uses these, though `geometry` is not exported."""
OPERATORS = ("__call__", "__len__", "__iter__", "__getitem__", "__add__", "__mul__")
NOT_MADE_BY_USERS = ("Curves", "Fit", "Prediction", "Program", "Loo", "Simulation", "Calibration")


def signatures():
    """By dotted name, the parameters of what users call, and None for anything else."""
    public = {name: getattr(wg, name) for name in wg.__all__}
    for prefix, module in list(public.items()):
        if inspect.ismodule(module):
            public |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    public |= {f"geometry.{name}": getattr(wg.geometry, name) for name in GEOMETRY}
    found = {}
    for name, value in public.items():
        found[name] = parameters(value) if inspect.isfunction(value) else None
        if inspect.isclass(value) and not issubclass(value, Exception):
            if value.__name__ not in NOT_MADE_BY_USERS and inspect.isfunction(value.__init__):
                found[name] = parameters(value.__init__)
            found |= {f"{name}.{member}": each for member, each in members(value).items()}
    return found


def parameters(function):
    """[name, kind, default] for each parameter. One that is required has no default."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = dict.fromkeys(field.name for field in fields)
    for name, member in inspect.getmembers(kind):
        if isinstance(member, property | cached_property):
            found[name] = None
        elif inspect.isfunction(member) or inspect.ismethod(member):
            found[name] = parameters(member)
    return {n: each for n, each in found.items() if not n.startswith("_") or n in OPERATORS}
