"""The results of studies: coverage by horizon, power by size, and the ranks of calibration."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wgpfr_bayes.arguments import checked_probability
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.plots import figure
from wgpfr_bayes.studies import Calibration, summarise
from wgpfr_bayes.studies.ranks import THRESHOLDS

HORIZONS = 20
MARKERS = "os^Dv<>P"
SAMPLERS = {"nuts": "NUTS", "prior": "Ignoring the data", "half_spread": "Half the spread"}


def coverage(
    table: pd.DataFrame,
    *,
    task: str = "long",
    prob: float = 0.9,
    time_unit: str = "unit of time",
    ax: Any = None,
) -> Any:
    """Draw how often each model's regions held the truth, by horizon. Returns the axes.

    Bands are two standard errors wide on either side. More than 20 horizons are pooled into bins.

    Args:
        table: From `studies.cross_validate`.
        task: Which of its tasks to show.
        prob: The probability that was given to `cross_validate`, drawn as the target.
        time_unit: For the axis label, such as "hours".
        ax: Axes to draw on.
    """
    prob = checked_probability(prob)
    if not (isinstance(table, pd.DataFrame) and {"task", "horizon", "covered"} <= set(table)):
        raise InputError("coverage takes the table that studies.cross_validate returns.")
    rows = table[table["task"] == task]
    scored = rows[rows["covered"].notna()]
    if scored.empty:
        raise InputError(
            f"The table has no scores for the task {task!r}. Its tasks are "
            f"{table['task'].unique().tolist()}; see also its column 'error'."
        )
    if scored["horizon"].nunique() > HORIZONS:
        bins = pd.qcut(scored["horizon"], HORIZONS, labels=False, duplicates="drop")
        scored = scored.assign(horizon=scored["horizon"].groupby(bins).transform("mean"))
    (ax,) = figure.panels(ax, 1, (5.6, 3.2))
    averages = summarise(scored, ["model", "horizon"]).reset_index().sort_values("horizon")
    for k, (name, own) in enumerate(rows.groupby("model", sort=False)):
        part = averages[averages["model"] == name]
        x, mean, error = part[["horizon", "coverage", "coverage_se"]].to_numpy().T
        colour, marker = figure.PALETTE[k % len(figure.PALETTE)], MARKERS[k % len(MARKERS)]
        ax.plot(x, 100 * mean, color=colour, marker=marker, markersize=4, gid="coverage")
        low, high = 100 * np.clip([mean - 2 * error, mean + 2 * error], 0, 1)
        figure.band(ax, x, low, high, colour)
        failed = own["curve"][own["covered"].isna()].nunique()
        label = f"{name} (failed on {failed} of the curves)" if failed else str(name)
        figure.key(ax, label, colour, marker=marker, markersize=4)
    ax.axhline(100 * prob, color=figure.INK, linestyle="--", linewidth=1, gid="target")
    figure.key(ax, "target", figure.INK, linestyle="--", linewidth=1)
    figure.key(ax, "two standard errors", figure.GREY, patch=True, alpha=figure.SHADE)
    ax.set(xlabel=figure.with_unit("horizon", time_unit), ylabel="points inside their region (%)")
    figure.legend(ax)
    return ax


def power(table: pd.DataFrame, *, target: float = 0.8, ax: Any = None) -> Any:
    """Draw the chance of finding an effect against the size of a study. Returns the axes.

    Args:
        table: From `studies.power`.
        target: The power that is wanted, drawn as a line.
        ax: Axes to draw on.
    """
    target = checked_probability(target, "target")
    if not (isinstance(table, pd.DataFrame) and {"power", "lower", "upper"} <= set(table)):
        raise InputError("power takes the table that studies.power returns.")
    (ax,) = figure.panels(ax, 1, (5.6, 3.2))
    sizes, (found, low, high) = table.index.to_numpy(), table[["power", "lower", "upper"]].T.values
    ax.plot(sizes, 100 * found, "o-", color=figure.BLUE, markersize=4, gid="power")
    figure.band(ax, sizes, 100 * low, 100 * high, figure.BLUE)
    ax.axhline(100 * target, color=figure.INK, linestyle="--", linewidth=1, gid="target")
    level = f" at the {figure.percent(table.attrs['alpha'])} level" if table.attrs else ""
    figure.key(ax, f"found{level}", figure.BLUE, marker="o", markersize=4)
    figure.key(ax, "95% interval of the simulation", figure.BLUE, patch=True, alpha=figure.SHADE)
    figure.key(ax, "target", figure.INK, linestyle="--", linewidth=1)
    ax.set(xlabel=f"{table.attrs.get('counts', 'size')} in all", ylabel="power (%)", ylim=(0, 102))
    ax.locator_params(axis="x", integer=True)
    figure.legend(ax)
    return ax


def ranks(calibration: Calibration, *, level: float = 0.01, ax: Any = None) -> np.ndarray:
    """Draw how far each quantity's ranks are from uniform, by sampler. Returns the axes.

    A line is the share of ranks below a threshold, less the share that is expected. One that
    leaves the band fails the family-wise test.

    Args:
        calibration: From `studies.calibrate`.
        level: The level of that test.
        ax: One axes for each of the three samplers.
    """
    level = checked_probability(level, "level")
    if not isinstance(calibration, Calibration):
        raise InputError("ranks takes what studies.calibrate returns.")
    table = calibration.ranks[calibration.ranks["error"].isna()]
    if table.empty:
        raise InputError("Every replicate failed. See the column 'error' of calibration.ranks.")
    samplers = table.groupby("sampler", sort=False)
    axes = figure.panels(ax, len(samplers), (3.3, 2.7))
    for panel, (sampler, part) in zip(axes, samplers, strict=True):
        wide = part.pivot(index="replicate", columns="quantity", values="rank")
        count, draws = len(wide), int(part["draws"].iloc[0])
        shares = np.arange(1, THRESHOLDS + 1) / (THRESHOLDS + 1)
        thresholds = np.unique(np.clip(np.rint(shares * (draws + 1)), 1, draws))
        expected = thresholds / (draws + 1)
        excess = (wide.to_numpy()[..., None] < thresholds).mean(axis=0) - expected
        tail, null = level / (2 * excess.size), stats.binom(count, expected)
        low, high = (100 * (edge / count - expected) for edge in (null.ppf(tail), null.isf(tail)))
        figure.band(panel, 100 * expected, low, high, figure.BLUE)
        worst = wide.columns.get_loc(calibration.test["worst"][sampler])
        panel.plot(100 * expected, 100 * excess.T, color=figure.GREY, lw=0.5, gid="quantity")
        panel.plot(100 * expected, 100 * excess[worst], color=figure.VERMILION, gid="worst")
        panel.set_title(
            f"{SAMPLERS.get(str(sampler), str(sampler))}, {count} replicates", fontsize="medium"
        )
        panel.set_xlabel("rank of the truth (%)")
    axes[0].set_ylabel("excess of lower ranks (%)")
    figure.key(axes[0], "each quantity", figure.GREY, linewidth=0.5)
    figure.key(axes[0], "the worst", figure.VERMILION)
    figure.key(axes[0], f"accepted at level {level:g}", figure.BLUE, patch=True, alpha=figure.SHADE)
    figure.legend(axes)
    return axes
