"""Which parts of a fit go into which group of its file."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from wgpfr_bayes.atomic import replace_file
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.geometry.registry import Space
from wgpfr_bayes.inference.anchoring import Estimate
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.formula.coding import Coding
from wgpfr_bayes.model.formula.design import Design
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.training import observed_curves
from wgpfr_bayes.runtime import precise
from wgpfr_bayes.storage import netcdf, records, values
from wgpfr_bayes.storage.curves import curves_from_dataset, curves_to_dataset
from wgpfr_bayes.storage.netcdf import Groups, Location
from wgpfr_bayes.storage.version_3 import checked

CURVES, MODEL = "wgpfr_curves", "wgpfr_model"


def write(state: State, fitted: Groups, more_groups: Groups, path: Location) -> None:
    """Replace the file in one step, and only by contents that have been loaded back."""
    target = netcdf.checked_path(path)
    with precise(runs_jax=False):
        groups = fitted | more_groups
        groups[CURVES] = curves_to_dataset(state.curves)
        groups[MODEL] = values.to_dataset(_record(state, list(more_groups)))
        contents = netcdf.to_bytes(groups)
        _restore(netcdf.from_bytes(contents, target), state.curves.manifold)
    replace_file(target, contents)


def read(path: Location, manifold: Space | None = None) -> tuple[State, Groups]:
    """The state that `write` was given, and its further groups."""
    with precise(runs_jax=False):
        state, groups = _restore(netcdf.read_file(netcdf.checked_path(path)), manifold)
    if state.design.lost:
        warnings.warn(
            f"This fit lacks the terms {list(state.design.lost)}: release 0.1.0 left out levels "
            "that start with two underscores. Its results are wrong for them, so fit it again.",
            DataWarning,
            stacklevel=3,
        )
    return state, groups


def _record(state: State, more_groups: list[str]) -> dict[str, Any]:
    """All but the curves and the draws, which have groups of their own."""
    estimate, model, design = state.estimate, state.model, state.design
    spec = model.spec
    if isinstance(spec.priors, Mapping):
        chosen = {name: model.priors.get(name, prior) for name, prior in spec.priors.items()}
        for name, prior in chosen.items():
            values.require_storable(name, prior)
        spec = replace(spec, priors=chosen)
    return {
        "model": records.fields_of("model", model)
        | {"spec": spec, "saved_defaults": model.default_priors},
        "design": records.fields_of("design", design) | _without_ids(design),
        "estimate": records.fields_of("estimate", estimate),
        "draws": list(estimate.draws),
        "stats": list(estimate.stats),
        "more_groups": more_groups,
        "replays": state.replays,
    }


def _without_ids(design: Design) -> dict[str, Any]:
    """The design may be that of another fit, whose curves' ids are not needed."""
    table, varying = design.table, design.varying
    if varying is not None:
        varying = varying.set_axis(table.index.get_indexer(varying.index))
    return {"table": table.reset_index(drop=True), "varying": varying}


def _restore(groups: Groups, manifold: Space | None) -> tuple[State, Groups]:
    curves = curves_from_dataset(groups[CURVES], manifold)
    record = checked("fit", values.from_dataset(groups[MODEL], curves.manifold))
    model, design, estimate = (checked(n, record[n]) for n in ("model", "design", "estimate"))
    remade = Design(model["spec"].formula, design["table"], design["terms"], design["varying"])
    fitted = Estimate(
        model=Model(coding=Coding(remade, model["spec"], observed_curves(curves)), **model),
        draws={name: groups["posterior"][name].to_numpy() for name in record["draws"]},
        stats={name: groups["sample_stats"][name].to_numpy() for name in record["stats"]},
        **estimate,
    )
    _require_same(remade, design["terms"], design["matrix"])
    state = State(curves, remade, fitted, record["replays"])
    return state, {name: groups[name] for name in record["more_groups"]}


def _require_same(design: Design, terms: tuple[str, ...], matrix: np.ndarray) -> None:
    """The coefficients mean nothing under another coding of the covariates."""
    slack = 1e-9 * np.abs(matrix).max(axis=0)
    if design.terms != terms or (np.abs(design.matrix - matrix) > slack).any():
        raise InputError(
            f"From the stored covariates, {design.formula.text!r} does not give the design that "
            f"was fitted, with the terms {list(terms)}. When saving, make the covariates plain "
            "text or numbers and fit again. When loading, use the versions that saved the fit."
        )
