"""The only module that imports ArviZ, whose versions 0.23 and 1 differ."""

from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from wgpfr_bayes.runtime import ignoring


@cache
def arviz() -> ModuleType:
    with ignoring(FutureWarning):
        import arviz
    return arviz


def _is_old() -> bool:
    return arviz().__version__.startswith("0.")


def container(groups: dict[str, xr.Dataset]) -> Any:
    """An InferenceData or a DataTree, whichever the installed ArviZ uses."""
    return arviz().InferenceData(**groups) if _is_old() else xr.DataTree.from_dict(groups)


def update(data: Any, groups: dict[str, xr.Dataset]) -> None:
    """Add groups to a container, or replace them."""
    if _is_old():
        data.extend(container(groups), join="right")
    else:
        data.update({name: xr.DataTree(group) for name, group in groups.items()})


@ignoring(RuntimeWarning)  # of 0 / 0, in the R-hat of a constant
def summary(posterior: xr.Dataset, prob: float) -> pd.DataFrame:
    if _is_old():
        return arviz().summary(posterior, hdi_prob=prob, round_to="none")
    tree = container({"posterior": posterior})
    return pd.DataFrame(arviz().summary(tree, ci_prob=prob, ci_kind="hdi", round_to="none"))


def prior_posterior(prior: dict[str, np.ndarray], posterior: dict[str, np.ndarray]) -> np.ndarray:
    """The axes of a plot of these draws. Each is a variable, since ArviZ 1 reserves `group`."""
    groups = {
        group: xr.Dataset(
            {name: (("chain", "draw"), values[None]) for name, values in draws.items()},
            {"chain": [0], "draw": np.arange(len(next(iter(draws.values()))))},
        )
        for group, draws in {"prior": prior, "posterior": posterior}.items()
    }
    rows, columns = -(-len(prior) // 3), min(len(prior), 3)
    layout = {"figsize": (3.2 * columns + 1, 2 * rows), "layout": "constrained"}
    options: dict[str, Any]
    if _is_old():
        options = {
            "hdi_prob": 0.999,
            "point_estimate": None,
            "grid": (rows, columns),
            "textsize": 9,
        }
        axes = arviz().plot_density(
            list(groups.values()), data_labels=list(groups), backend_kwargs=layout, **options
        )
        return np.ravel(axes)[: len(prior)]
    options = {"backend": "matplotlib", "col_wrap": columns, "figure_kwargs": layout}
    plots = arviz().plot_prior_posterior(container(groups), **options)
    return np.array([plots.get_viz("plot", name) for name in prior])


def pareto_smoothed(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (chains, draws, curves), each curve's importance-sampled score and its Pareto k."""
    group = xr.Dataset({"point": (("chain", "draw", "curve"), log_likelihood)})
    data = container({"posterior": group, "log_likelihood": group})
    with ignoring():
        result = arviz().loo(data, pointwise=True)
    return np.array(result.loo_i if _is_old() else result.elpd_i), np.array(result.pareto_k)
