"""Effects, contrasts, velocities and modes over time, with their bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from wgpfr_bayes.geometry import Euclidean
from wgpfr_bayes.plots import deformations, figure
from wgpfr_bayes.plots.fields import as_euler_angles, require_effect, separately, shape_space
from wgpfr_bayes.results.effects.bands import excludes_zero
from wgpfr_bayes.results.effects.stretches import stretches

LENGTH = "length"
MOST = 6


def effect(
    result: xr.Dataset,
    *,
    coordinates: Sequence[str] | None = None,
    colour: Any = None,
    label: str | None = None,
    euler: str | None = None,
    outline: Sequence[int] | None = None,
    ax: Any = None,
) -> np.ndarray:
    """Draw a vector field over time, with one panel for each coordinate. Returns the axes.

    On shapes it draws the field's length, and below that the deformation at a few times. A bar
    marks the times at which the simultaneous band excludes zero, and a single field has the
    stretches of `intervals` shaded. Terms, pairs or modes get a colour each.
    Dots show the raw estimate of an effect or a contrast.

    Args:
        result: From `fit.effect`, `contrast`, `pairwise`, `velocity` or `modes`.
        coordinates: The names of those to show, among which may be "length". By default, the six
            that lie furthest from zero for their uncertainty. The simultaneous band allows for
            that choice.
        colour: By default, the next one that these axes lack.
        label: For the legend.
        euler: For rotations, show the change of these Euler angles, such as "ZXY". A result with
            bands needs `draws=True` for that.
        outline: For shapes, the landmarks to join, counted from 1.
        ax: One axes for each panel, or what an earlier call returned. On shapes, one axes gets
            the length.
    """
    require_effect(result)
    result = result.sortby("time")
    if euler is not None:
        result = as_euler_angles(result, euler)
    axes, shown = _panels(result, coordinates, outline, ax)
    kept, fields = figure.memory(axes[0]), separately(result)
    kept["shown"], first = shown, kept.setdefault("title", result.attrs["title"])
    for field in fields:
        place = kept["layers"] = kept.get("layers", -1) + 1
        alone = not place and len(fields) == 1 and colour is None and label is None
        tint = figure.colour_of(place) if colour is None or len(fields) > 1 else colour
        tint = figure.INK if alone and len(axes) > len(shown) else tint
        name = label or (result.attrs["title"] if place else None)
        if "label" in field.coords:
            name = ", ".join(filter(None, [label, str(field["label"].item())]))
        name = name or "estimate"
        figure.key(axes[0], name, tint)
        kept.setdefault("names", []).append(figure.plain(name))
        for panel, coordinate in zip(axes, shown, strict=False):
            _draw(panel, field, coordinate, tint, None if alone else place)
    count = result.sizes["coordinate"]
    part = f"\nThe {MOST} clearest of {count} coordinates"
    if kept["layers"] < len(fields):
        figure.title(axes, first + part * (coordinates is None and len(shown) == MOST < count))
    elif first != result.attrs["title"]:
        figure.untitle(axes)
    kept["keys"] = dict(sorted(kept["keys"].items(), key=lambda item: item[0] not in kept["names"]))
    figure.legend(axes)
    return axes


def _panels(
    result: xr.Dataset, coordinates: Sequence[str] | None, outline: Sequence[int] | None, ax: Any
) -> tuple[np.ndarray, list[str]]:
    """The axes, and what the first of them show."""
    given = np.ravel(np.asarray([] if ax is None else ax, dtype=object))
    drawn = len(given) and hasattr(given[0], "patch") and figure.memory(given[0]).get("shown")
    names = [*result["coordinate"].values.tolist(), LENGTH]
    if coordinates is None and drawn and set(drawn) <= {*names, *_lengths(result)}:
        return given, drawn
    if coordinates is None and shape_space(result) is not None:
        if ax is None:
            return deformations.under_a_panel(result, outline), [LENGTH]
        coordinates = [LENGTH]
    width = result["simultaneous_upper"] - result["simultaneous_lower"] if "lower" in result else 1
    strength = (abs(result["mean"]) / width).values.reshape(-1, len(names) - 1).max(axis=0)
    shown = [names[k] for k in figure.chosen(names, coordinates, strength, MOST)]
    if LENGTH in shown:
        shown[shown.index(LENGTH) : shown.index(LENGTH) + 1] = _lengths(result)
    size = figure.PANEL if len(shown) > 1 else (5.6, 3.0)
    return figure.panels(ax, len(shown), size), shown


def _lengths(result: xr.Dataset) -> list[str]:
    parts = result["part"].values if "part" in result.dims else ()
    return [f"{LENGTH} of {part}" for part in parts] or [LENGTH]


def _draw(panel: Any, field: xr.Dataset, name: str, colour: Any, place: int | None) -> None:
    """Fields that share a panel have a `place`, which keeps their bars apart."""
    attrs, times, prob = field.attrs, field["time"].values, figure.percent(field.attrs["prob"])
    middle, ends, marked, label = _series(field, name)
    panel.axhline(0, color=figure.GREY, linewidth=0.8)
    if "raw" in field and name in field["coordinate"]:
        _draw_raw(panel, field.sel(coordinate=name), colour, place is None)
    panel.plot(times, middle, "-" if len(times) > 1 else "o", c=colour, gid="mean")
    panel.set(xlabel=figure.time_label(attrs["time_name"], attrs["time_unit"]), ylabel=label)
    for kind, (low, high) in ends.items():
        figure.band(panel, times, low, high, colour, gid=kind)
    for layers, kind in reversed(list(enumerate(ends, start=1))):
        shade, alpha = colour if place is None else figure.GREY, 1 - (1 - figure.SHADE) ** layers
        figure.key(panel, f"{prob} {kind}", shade, patch=True, alpha=alpha)
    if not marked.any():
        if name == LENGTH and place is None and "excludes_zero" in field:
            figure.key(panel, "the simultaneous band never excludes zero", "none")
        return
    style = {"linewidth": 3, "marker": "s", "markersize": 3, "markeredgewidth": 0}
    if place is None:
        height, style = (
            0.0,
            style | {"color": figure.VERMILION if colour == figure.BLUE else colour},
        )
    else:
        height, style = (
            0.02 + 0.03 * place,
            style | {"color": colour, "transform": panel.get_xaxis_transform()},
        )
    if place is None:
        own = field.sel(coordinate=[name]) if name in field["coordinate"] else field
        for start, end in stretches(own):
            panel.axvspan(start, end, color=style["color"], alpha=0.08, linewidth=0, gid="stretch")
    panel.plot(times, np.where(marked, height, np.nan), gid="excludes zero", **style)
    words = "simultaneous band " * name.startswith(LENGTH) + "excludes zero"
    figure.key(panel, words, style["color"] if place is None else figure.GREY, linewidth=3)


def _draw_raw(panel: Any, one: xr.Dataset, colour: Any, alone: bool) -> None:
    """Behind the fit. A field that has the panel to itself gets the raw interval too."""
    times, style = one["time"].values, {"linewidth": 0.7, "zorder": 1.5}
    tint, legend_tint = (figure.INK,) * 2 if alone else (colour, figure.GREY)
    dots: dict[str, Any] = {
        "marker": "o",
        "markersize": 3.5,
        "markeredgewidth": 0,
        "linestyle": "none",
    }
    panel.plot(times, one["raw"].values, color=tint, gid="raw", **style, **dots)
    figure.key(panel, "raw estimate", legend_tint, **dots)
    if alone and "raw_lower" in one:
        for end in ("raw_lower", "raw_upper"):
            panel.plot(times, one[end].values, "--", color=tint, gid=end, **style)
        words = f"raw {figure.percent(one.attrs['prob'])} t-interval"
        figure.key(panel, words, tint, linestyle="--", linewidth=0.7)


def _series(field: xr.Dataset, name: str) -> tuple[Any, dict[str, tuple[Any, Any]], Any, str]:
    """A panel's line, its bands from the widest in, the times to mark, and its label."""
    unit, sampled, ends = field.attrs["unit"], "lower" in field, {}
    marked = np.zeros(field.sizes["time"], dtype=bool)
    if name in field["coordinate"]:
        one = field.sel(coordinate=name)
        if sampled:
            ends["simultaneous"] = (
                one["simultaneous_lower"].values,
                one["simultaneous_upper"].values,
            )
            ends["pointwise"] = one["lower"].values, one["upper"].values
            marked = excludes_zero(one) if "excludes_zero" in one else marked
        unit = one["unit"].item() if "unit" in one.coords else unit
        return one["mean"].values, ends, marked, figure.with_unit(_column_of(field, name), unit)
    label = "speed" if "per " in unit else "distance"
    if "part" in field.dims:
        part = name.removeprefix(f"{LENGTH} of ")
        field, label = field.sel(part=part), f"{label} of {part}"
        unit = field["part_unit"].item()
    elif "excludes_zero" in field:
        marked = field["excludes_zero"].values
    if "length_lower" in field:
        ends["pointwise"] = field["length_lower"].values, field["length_upper"].values
    return field[LENGTH].values, ends, marked, figure.with_unit(label, unit)


def _column_of(field: xr.Dataset, coordinate: str) -> str:
    """The user's name for a coordinate of plain numbers. Any other keeps its own."""
    columns, names = field["column"].values.tolist(), tuple(field["coordinate"].values)
    plain = names == Euclidean(len(columns)).coordinate_names
    return str(columns[names.index(coordinate)]) if plain else coordinate
