"""The sources of variance, as bars."""

from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.plots import figure

SOURCES = {"covariates": "explained by covariates", "residual": "single curves and noise"}


def variance_components(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """Draw each source's share of the variance, with its interval. Returns the axes.

    Args:
        table: From `fit.variance_components`.
        ax: Axes to draw on.
    """
    if not (isinstance(table, pd.DataFrame) and "share" in table and "source" in table.index.names):
        raise InputError("This plot takes the table that fit.variance_components() returns.")
    (ax,) = figure.panels(ax, 1, (5.6, 0.8 + 0.4 * len(table)))
    rows, places = table.reset_index(), np.arange(len(table))
    names = [SOURCES.get(name, f"between levels of {name}") for name in rows["source"]]
    if "part" in rows:
        names = [f"{part}: {name}" for part, name in zip(rows["part"], names, strict=True)]
    ax.barh(places, 100 * rows["share"], 0.6, color=figure.BLUE, alpha=0.45, gid="share")
    if "lower" in rows:
        ax.hlines(places, 100 * rows["lower"], 100 * rows["upper"], figure.INK, gid="interval")
        prob = figure.percent(table.attrs["prob"]) if "prob" in table.attrs else ""
        figure.key(ax, f"{prob} interval".strip(), figure.INK)
    ax.set_yticks(places, list(map(figure.plain, names)))
    ax.set(xlim=(0, 100), ylim=(len(table) - 0.5, -0.5), xlabel="share of the variance (%)")
    figure.legend(ax)
    return ax
