"""How often an effect that is planted on the user's own residuals is found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats
import xarray as xr
from jaxtyping import Float, Int

from wgpfr_bayes.arguments import checked_probability, whole_number
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.product import parts_of
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.formula.parse import Formula
from wgpfr_bayes.model.training import observed_curves, training_curves
from wgpfr_bayes.regression import WGPFR, from_recipe, least_squares, recipe_of
from wgpfr_bayes.results.fit import Fit
from wgpfr_bayes.results.subjects import subjects_of
from wgpfr_bayes.studies.runner import Attempt, Location, Row, run, seeds

LEAST_SIZE = 4


def power(
    model: WGPFR,
    curves: Curves,
    effect: Any,
    sizes: Sequence[int],
    by: str | None = None,
    *,
    within: bool = False,
    alpha: float = 0.05,
    replications: int = 200,
    seed: int = 0,
    folder: Location = None,
    executor: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The chance of finding an effect in a new study of each size, with curves like these.

    A study draws its curves or subjects from the model's residuals, with replacement, and half of
    them get the effect. It is found if its `p` in `Fit.anova` is below `alpha`.

    Args:
        model: As you would fit these curves. Its terms are taken out of them, and its groupings
            stay in the residuals.
        curves: A pilot study, or other data of the same kind.
        effect: The difference between the two halves, in the unit and the coordinates of
            `Fit.effect`: such a result, a function of an array of times, or one vector or number.
        sizes: The numbers of curves, or of subjects, in both halves together.
        by: A column such as the subject, whose curves are drawn together. By default it is the
            formula's outermost grouping, and the column of ids draws single curves.
        within: Give the effect to half of each subject's curves, as in a paired design.
        alpha: The level of the test.
        replications: The number of studies of each size.
        seed: One seed gives one table, on every executor.
        folder: Each finished replication is written here, and is not computed again.
        executor: A `concurrent.futures` executor or a Dask client. By default, this process.
        progress: Show a progress bar.

    Returns:
        By `size`: the `power`, its standard error `se` and its exact 95% interval from `lower` to
        `upper`, and the number of `studies` that were fitted. Those say how well the replications
        fix the power. How well the pilot's scatter is known is not in them.
    """
    if not isinstance(model, WGPFR):
        raise InputError(f"power takes a WGPFR, not a {type(model).__name__}.")
    recipe, curves = recipe_of(model), observed_curves(training_curves(curves), warn=True)
    if recipe.spec.uncertainty != "checked" or recipe.spec.flat:
        raise InputError('power is that of checked bands. Leave out uncertainty= and "flat".')
    subjects = subjects_of(by, [(recipe.spec.formula, curves)], "by")
    units = np.arange(len(curves)) if subjects is None else pd.factorize(subjects)[0]
    if units.max() + 1 < LEAST_SIZE:
        what = "curves" if subjects is None else f"levels of {subjects.name}"
        raise InputError(f"power needs at least {LEAST_SIZE} {what} to draw from.")
    if within and np.bincount(units).max() < 2:
        raise InputError(
            "within=True needs subjects with several curves. Name their column in by=."
        )
    listed = list(sizes) if np.iterable(sizes) and not isinstance(sizes, str) else [sizes]
    if not listed:
        raise InputError("sizes is empty. Give the numbers of curves or subjects to try.")
    formula = Formula("~ planted" + " + (1 | unit)" * (subjects is not None))
    spec = replace(recipe.spec, formula=formula, base="curve", priors=None)
    job = _Studies(
        from_recipe(replace(recipe, spec=spec, base=None)),
        curves,
        _planted(least_squares(model, curves), effect, units),
        units,
        sorted({whole_number(size, "A size", LEAST_SIZE) for size in listed}),
        bool(within),
        whole_number(seed, "seed", 0),
    )
    alpha = checked_probability(alpha, "alpha")
    count = whole_number(replications, "replications", 1)
    table = run(job, count, vars(job), "replicate", folder, executor, progress)
    by_size = table.reindex(columns=["size", "p"]).groupby("size")["p"]
    rows = {size: _share(p.dropna() < alpha) for size, p in by_size}
    result = pd.DataFrame.from_dict(rows, orient="index").rename_axis("size")
    result.attrs |= {"alpha": alpha, "counts": "curves" if subjects is None else "subjects"}
    return result


def _share(found: pd.Series) -> dict[str, float]:
    count, share = len(found), found.mean()
    ends = scipy.stats.binomtest(int(found.sum()), count).proportion_ci() if count else (0.0, 1.0)
    se = np.sqrt(share * (1 - share) / max(count, 1))
    return {"power": share, "se": se, "lower": ends[0], "upper": ends[1], "studies": count}


def _planted(
    state: State, effect: Any, units: Int[np.ndarray, " curves"]
) -> Float[np.ndarray, "2 rows ..."]:
    """Each row's residual around the average mean curve, and around that curve with the effect.

    A residual is stretched by 1 / sqrt(1 - leverage), which gives it the size of a true error.
    """
    chart, data = state.model.chart, state.data
    manifold, average = chart.manifold, chart.anchors(data.times, data.settings.mean(axis=0))
    span = np.linalg.qr(data.design[:, data.factor_of == 0])[0]
    totals = pd.DataFrame(span).groupby(units).sum().to_numpy()
    leverage = np.mean(np.sum(totals**2, axis=1) / np.bincount(units))
    if leverage > 0.75:
        raise InputError(
            "The formula leaves too little of these curves. Give more, or fewer terms."
        )
    residuals = chart.to_tangent(data) / np.sqrt(1 - leverage)
    scales = [
        p.scale * p.manifold.unit_scale for p in parts_of(manifold) for _ in range(p.manifold.dim)
    ]
    steps = _at(effect, data.times, manifold.dim) / scales
    vectors = manifold.vector(manifold.frame(average.points), steps)
    means = average, average.moved(average.coordinates(vectors))
    return np.stack([manifold.project(each.exp(residuals)) for each in means])


def _at(effect: Any, times: Float[np.ndarray, " rows"], dim: int) -> Float[np.ndarray, "rows dim"]:
    if isinstance(effect, xr.Dataset) and "mean" in effect:
        effect = effect["mean"]
    if isinstance(effect, xr.DataArray) and "time" in effect.dims:
        field = effect.sortby("time").transpose("time", ...)
        values = field.interp(time=np.clip(times, *np.quantile(field["time"], [0, 1]))).values
        slack = 1e-9 * np.ptp(times)
        if effect["time"].min() > times.min() + slack or effect["time"].max() < times.max() - slack:
            raise InputError("The effect must be given over the whole range of the curves' times.")
    elif callable(effect):
        values = np.asarray(effect(times))
    else:
        values = np.tile(np.ravel(effect), (len(times), 1))
    values = values[:, None] if values.ndim == 1 else values
    if (
        values.shape != (len(times), dim)
        or values.dtype.kind not in "fiu"
        or np.isnan(values).any()
    ):
        raise InputError(
            f"The effect must be {dim} number(s) at each time. Give a result of fit.effect for one "
            f"term, a function from n times to an array (n, {dim}), or one such vector."
        )
    return values.astype(float)


@dataclass(frozen=True, eq=False)
class _Studies:
    """The job of one replication, which has a study of each size."""

    model: WGPFR
    curves: Curves
    points: Float[np.ndarray, "2 rows ..."]
    units: Int[np.ndarray, " curves"]
    sizes: list[int]
    within: bool
    seed: int

    def __call__(self, number: int) -> list[Row]:
        rows = []
        for size in self.sizes:
            rng = np.random.default_rng([*seeds(self.seed, number, 1), size])
            attempt, scores = Attempt(size=size), []
            with attempt.recording():
                fit = Fit(least_squares(self.model, self._drawn(size, rng)))
                scores = [{"p": float(fit.anova()["p"].iloc[0])}]
            rows += attempt.rows(scores)
        return rows

    def _drawn(self, size: int, rng: np.random.Generator) -> Curves:
        picks = rng.integers(self.units.max() + 1, size=size)
        members = [np.flatnonzero(self.units == pick) for pick in picks]
        unit = np.repeat(np.arange(size), list(map(len, members)))
        order = np.concatenate([rng.permutation(len(each)) for each in members])
        planted = (unit + order * self.within) % 2
        lengths = np.bincount(self.curves.index)
        steps, chosen = np.arange(lengths.max()), np.concatenate(members)
        present = steps < lengths[chosen, None]
        rows = (np.cumsum(lengths) - lengths)[chosen, None] + steps * present
        points, times = self.points[planted[:, None], rows], self.curves.times[rows].astype(float)
        points[~present], times[~present] = np.nan, np.nan
        covariates = {"planted": planted, "unit": unit}
        return Curves.from_arrays(
            points, times, manifold=self.curves.manifold, covariates=covariates
        )
