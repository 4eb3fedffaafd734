"""Curves and a prediction as coloured paths: the input of every plot that draws both."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import Curves, Rows, tables
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.plots import figure
from wgpfr_bayes.results.predict.prediction import Prediction, regions_of

LISTED = 24
"""The most groups that a legend names."""


@dataclass(frozen=True)
class Layer:
    """Paths that are drawn alike.

    Attributes:
        rows: Observed rows, or those of a prediction with its mean as their points.
        paths: For each curve, the positions of its rows in the order of time.
        colours: One per path.
        prediction: Where the rows come from, if they are predicted.
        faint: Whether observed rows are only the background of mean curves.
    """

    rows: Rows
    paths: list[np.ndarray]
    colours: list[Any]
    prediction: Prediction | None
    faint: bool

    @property
    def points(self) -> np.ndarray:
        return np.asarray(self.rows.points)

    @property
    def role(self) -> str:
        return "observed" if self.prediction is None else "predicted"

    @property
    def style(self) -> dict[str, Any]:
        """Predictions are bold, and observed curves fade as they grow in number."""
        if self.prediction is not None:
            return {
                "linewidth": 2.6 if regions_of(self.prediction).target == "mean" else 1.8,
                "zorder": 4,
            }
        alpha = float(np.clip(3 / np.sqrt(len(self.paths)), 0.25, 0.4 if self.faint else 1))
        return {"linewidth": 0.6 + 0.8 * alpha, "alpha": alpha, "zorder": 3}


def source(curves: Any, prediction: Any) -> Curves:
    """The curves, else the prediction's training curves: they know the manifold and the units."""
    if not isinstance(curves, Curves | None):
        raise InputError(
            f"`curves` must be Curves, not {type(curves).__name__}. Read a table with "
            "Curves.from_frame, and pass a Prediction as prediction=."
        )
    if not isinstance(prediction, Prediction | None):
        raise InputError(
            f"`prediction` must be what fit.predict returns, not {type(prediction).__name__}."
        )
    if prediction is None:
        if curves is None or not curves.observed.any():
            raise InputError("There is nothing to draw. Pass curves with points, or a prediction.")
        return curves
    fitted = regions_of(prediction).curves
    if curves is not None and curves.manifold != fitted.manifold:
        raise InputError(
            f"The curves lie on {curves.manifold!r} and the prediction on {fitted.manifold!r}. "
            "Draw them apart."
        )
    return fitted


def on_part(name: str, curves: Any, prediction: Any) -> tuple[Curves | None, Prediction | None]:
    """Both on one part of their product, or as they are if it has no name."""
    first, second = (
        each[name] if name and each is not None else each for each in (curves, prediction)
    )
    return first, second


def layers(
    axes: Any,
    curves: Curves | None,
    prediction: Prediction | None,
    by: str | None,
    colour: Any,
    label: str | None,
) -> list[Layer]:
    """The observed layer and then the predicted one, with their entries for the legend."""
    if by is not None and (colour is not None or label is not None):
        raise InputError("by= chooses the colours and labels. Leave out colour= and label=.")
    ax = np.ravel(axes)[0]
    parts: list[tuple[Rows, Prediction | None, str, str | None]] = []
    means = prediction is not None and regions_of(prediction).target == "mean"
    if curves is not None and curves.observed.any():
        coloured = any(key.startswith("colours of") for key in figure.memory(ax))
        default = figure.BLUE if prediction is None and not coloured else figure.INK
        name = label or ("observed" if prediction is not None else None)
        parts.append((curves.rows.take(curves.observed), None, default, name))
    if prediction is not None:
        at = regions_of(prediction).at
        name = "mean curve" if means else "predicted"
        rows = Rows(at.table, at.ids, at.times, prediction.mean)
        parts.append((rows, prediction, figure.VERMILION, name if parts else label or name))
    values = [_values(rows, by) for rows, *_ in parts] if by is not None else []
    lookup = _colours(axes, by, pd.concat(values)) if by is not None else {}
    result = []
    for k, (rows, origin, default, name) in enumerate(parts):
        index = pd.factorize(rows.ids)[0]
        order = np.lexsort((rows.times, index))
        paths = np.split(order, np.cumsum(np.bincount(index))[:-1])
        own = colour if colour is not None and k == 0 else default
        colours = [lookup[value] for value in values[k]] if values else [own] * len(paths)
        result.append(Layer(rows, paths, colours, origin, means))
        if name is not None and (by is None or origin is not None):
            width = result[-1].style["linewidth"]
            figure.key(ax, name, own if by is None else figure.INK, linewidth=width)
    return result


def _values(rows: Rows, by: str) -> pd.Series:
    tables.require(rows.table, [by])
    return rows.per_curve([by])[by]


def _colours(axes: Any, by: str, values: pd.Series) -> dict[Any, Any]:
    """A colour for each value. Later calls on the same axes keep it."""
    ax, plt = np.ravel(axes)[0], figure.pyplot()
    levels, kept = values.drop_duplicates().sort_values().tolist(), figure.memory(ax)
    known = kept.setdefault(f"colours of {by}", {})
    fits = len({*known, *levels}) <= len(figure.PALETTE)
    if (fits or not pd.api.types.is_numeric_dtype(values)) and f"scale of {by}" not in kept:
        for level in levels:
            colour = known.setdefault(level, figure.colour_of(len(known)))
            if list(known).index(level) < LISTED:
                figure.key(ax, f"{by} = {level}", colour, linewidth=2)
        if len(known) > LISTED:
            figure.key(ax, f"and more values of {by}", "none")
        return known
    if f"scale of {by}" not in kept:
        scale = plt.cm.ScalarMappable(plt.Normalize(levels[0], levels[-1]), "viridis")
        ax.figure.colorbar(scale, ax=list(np.ravel(axes)), label=figure.plain(by), shrink=0.8)
        kept[f"scale of {by}"] = scale
    return {level: kept[f"scale of {by}"].to_rgba(level) for level in levels}
