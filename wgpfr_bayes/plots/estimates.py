"""How an estimate was reached, and where point estimates lie in the posterior."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import SO3, Sphere
from wgpfr_bayes.model.modes import MODES
from wgpfr_bayes.model.parameters import Amplitude, LengthScale
from wgpfr_bayes.plots import figure
from wgpfr_bayes.results import arviz_bridge, idata
from wgpfr_bayes.results.fit import Fit, state_of
from wgpfr_bayes.results.replicates import further_groups
from wgpfr_bayes.runtime import precise

DASHES = ("-", "--", ":", "-.")


def trace(fit: Fit, *, ax: Any = None) -> np.ndarray:
    """Draw the log likelihood and the step of the mean curves by iteration. Returns both axes.

    This is `fit.trace`, the path to a point estimate. For the chains of NUTS, give `fit.idata` to
    ArviZ's `plot_trace`.
    """
    table, manifold = checked_fit(fit).trace, fit.curves.manifold
    axes, turns = figure.panels(ax, 2, figure.PANEL), np.arange(1, len(table) + 1)
    labels = {"objective": "log likelihood", "step": figure.with_unit("step", manifold.unit)}
    for panel, (column, name) in zip(axes, labels.items(), strict=True):
        scale = manifold.unit_scale if column == "step" else 1
        panel.plot(turns, scale * table[column].to_numpy(), "o-", c=figure.BLUE, markersize=4)
        panel.set(xlabel="iteration", ylabel=name)
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes[0].ticklabel_format(axis="y", useOffset=False)
    if (table["step"] > 0).any():
        axes[1].set_yscale("log", nonpositive="mask")
    return axes


def posterior(
    fit: Fit,
    marks: Mapping[str, Fit] | None = None,
    *,
    names: Sequence[str] | None = None,
    ax: Any = None,
) -> np.ndarray:
    """Draw the posterior of each hyperparameter, with point estimates marked. Returns the axes.

    Args:
        fit: A fit by NUTS.
        marks: Point estimates of the same model by name, such as `{"MAP": map_fit}`.
        names: Rows of `fit.summary()` to show. By default, the first twelve.
        ax: One axes for each panel.
    """
    state_of(checked_fit(fit)).require_sampled("plots.posterior")
    if not isinstance(marks, Mapping | None):
        raise InputError('marks must be a dict of fits by name, such as {"MAP": map_fit}.')
    values = _hyperparameters(fit)
    known = list(values)
    shown = [known[k] for k in figure.chosen(known, names, most=12)]
    kernel = {each.name for each in state_of(fit).model.covariance.parameters}
    estimates, needed = {}, {name for name in shown if name.partition("[")[0] in kernel}
    for label, other in (marks or {}).items():
        estimates[label] = _hyperparameters(checked_fit(other))
        if state_of(other).sampled or not needed <= set(estimates[label]):
            raise InputError(
                f"The mark {label!r} must be a point estimate with the hyperparameters {shown}. "
                'Fit the same model with method="map" or "alternating".'
            )
    axes = figure.panels(ax, len(shown), (2.9, 1.9))
    figure.key(axes[0], "posterior", figure.BLUE, patch=True, alpha=0.45)
    for panel, name in zip(axes, shown, strict=True):
        panel.hist(
            values[name], 30, density=True, histtype="stepfilled", fc=figure.BLUE, alpha=0.45
        )
        for k, (label, estimate) in enumerate(estimates.items()):
            colour, dash = (figure.VERMILION, figure.INK)[k % 2], DASHES[k % len(DASHES)]
            if name in estimate:  # an estimate without priors lacks some
                panel.axvline(estimate[name][0], color=colour, linestyle=dash, gid="mark")
            figure.key(axes[0], label, colour, linestyle=dash)
        panel.set(xlabel=figure.with_unit(name, _unit(fit, name)), ylabel="density", yticks=[])
        panel.locator_params(axis="x", nbins=4)
    if names is None and len(shown) < len(known):
        figure.title(axes, f"The first {len(shown)} of {len(known)} hyperparameters")
    figure.legend(axes)
    return axes


def prior_posterior(
    fit: Fit, *, names: Sequence[str] | None = None, draws: int = 1000, seed: int = 0
) -> np.ndarray:
    """Draw each hyperparameter's prior beside its posterior, with ArviZ. Returns the axes.

    Positive ones appear as their logarithm to base 10. Where the two curves are alike, the data say
    little.

    Args:
        fit: A fit by NUTS.
        names: Rows of `fit.summary()` to show. By default twelve, the positive ones first.
        draws: The number of draws from the prior.
        seed: For those draws.
    """
    state = state_of(checked_fit(fit))
    state.require_sampled("plots.prior_posterior")
    figure.pyplot()
    with precise():
        prior = further_groups(state, ["prior"], draws, seed)["prior"]
    sides = _by_label(prior.drop_vars(state.model.structure.terms)), _hyperparameters(fit)
    known = [name for name in sides[1] if name in sides[0] and np.ptp(sides[0][name])]
    known = [name for name in known if not name.partition("[")[0].endswith(MODES)]
    positive = {name: all((side[name] > 0).all() for side in sides) for name in known}
    known.sort(key=lambda name: not positive[name])
    groups: list[dict[str, np.ndarray]] = [{}, {}]
    for name in (known[k] for k in figure.chosen(known, names, most=12)):
        for group, side in zip(groups, sides, strict=True):
            label = figure.plain("log10 " * positive[name] + _in_words(name))
            group[label] = np.log10(side[name]) if positive[name] else side[name]
    return arviz_bridge.prior_posterior(*groups)


def checked_fit(fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"This plot takes what model.fit returns, not a {type(fit).__name__}.")
    return fit


def _hyperparameters(fit: Fit) -> dict[str, np.ndarray]:
    """The draws of all chains, under the labels of `Fit.summary`."""
    draws = {
        k: v
        for k, v in state_of(fit).estimate.draws.items()
        if k not in state_of(fit).model.structure.terms
    }
    return _by_label(idata.labelled(state_of(fit), draws))


def _in_words(label: str) -> str:
    name, _, entry = label.partition("[")
    entry = re.sub(r"^axis(\d+)", r"axis \1", re.sub("^rest", "other axes", entry[:-1]))
    return ", ".join(filter(None, [name.replace("_", " "), entry]))


def _by_label(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    labels = idata.flattened(dataset.isel(chain=0, draw=0, drop=True)).index
    count = dataset.sizes["chain"] * dataset.sizes["draw"]
    columns = np.hstack([array.values.reshape(count, -1) for array in dataset.values()])
    return dict(zip(labels, columns.T, strict=True))


def _unit(fit: Fit, label: str) -> str | None:
    """Amplitudes are in the metric's own unit, as in `Fit.summary`."""
    manifold, schema = fit.curves.manifold, fit.curves.schema
    for parameter in state_of(fit).model.covariance.parameters:
        if parameter.name != label.partition("[")[0]:
            continue
        if isinstance(parameter, LengthScale):
            return parameter.column or schema.time_unit or schema.time
        if isinstance(parameter, Amplitude):
            scale = f"{manifold.unit_scale:g} " * (manifold.unit_scale != 1)
            return "rad" if isinstance(manifold, Sphere | SO3) else scale + manifold.unit
    return None
