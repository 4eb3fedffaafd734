"""How often a label that was handed out at random comes out as an effect."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats

from wgpfr_bayes.arguments import checked_probability, whole_number
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.formula.parse import Formula
from wgpfr_bayes.model.training import observed_curves, training_curves
from wgpfr_bayes.regression import WGPFR, from_recipe, recipe_of
from wgpfr_bayes.results.subjects import subjects_of
from wgpfr_bayes.studies.fitting import checked_options, fitted
from wgpfr_bayes.studies.runner import OUTCOME, Attempt, Location, Row, run, seeds

COLUMNS = ("replicate", "effect", "pointwise", *OUTCOME)
SHORT_CHAIN = {"chains": 1, "draws": 400}


@dataclass(frozen=True, eq=False)
class Placebo:
    """What `placebo` returns.

    Attributes:
        table: By `replicate`: `effect` is 1 if the simultaneous band excludes zero anywhere, and
            `pointwise` is the share of the pointwise bands that exclude it.
        prob: The probability of the bands. Honest ones give a rate of 1 - prob at most.
    """

    table: pd.DataFrame
    prob: float

    @property
    def rate(self) -> float:
        """The share of the fitted shuffles in which the label is an effect."""
        return float(self.table["effect"].mean())

    @property
    def interval(self) -> tuple[float, float]:
        """The exact binomial 95% interval of the rate."""
        effects = self.table["effect"].dropna()
        if effects.empty:
            return 0.0, 1.0
        low, high = scipy.stats.binomtest(int(effects.sum()), len(effects)).proportion_ci()
        return float(low), float(high)

    def __repr__(self) -> str:
        (low, high), effects = self.interval, self.table["effect"]
        return (
            f"A random label is an effect in {effects.sum():.0f} of {effects.count()} shuffles "
            f"(95% interval {low:.0%} to {high:.0%}). "
            f"Honest bands give {1 - self.prob:.0%} at most."
        )


def placebo(
    model: WGPFR,
    curves: Curves,
    by: str | None = None,
    *,
    replications: int = 100,
    prob: float = 0.9,
    seed: int = 0,
    fit_options: Mapping[str, Any] | None = None,
    folder: Location = None,
    executor: Any = None,
    progress: bool = True,
) -> Placebo:
    """Give a label to a random half of the curves, add it to the formula, and look for its effect.

    It has none, so this checks the model's bands on your own data.

    Args:
        model: As you would fit it, without the label.
        curves: The data.
        by: A column such as the subject, whose curves get the same label. Use the level at which
            the covariate of interest varies. By default it is the formula's outermost grouping,
            and the column of ids labels single curves.
        replications: The number of shuffles.
        prob: The probability of the bands.
        seed: One seed gives one table, on every executor.
        fit_options: Arguments of `WGPFR.fit`. By default a point estimate, whose checked bands
            are those of NUTS. With `uncertainty="model"`, one chain of 400 draws.
        folder: Each finished shuffle is written here, and is not computed again.
        executor: A `concurrent.futures` executor or a Dask client. By default, this process.
        progress: Show a progress bar.
    """
    if not isinstance(model, WGPFR):
        raise InputError(f"placebo takes a WGPFR, not a {type(model).__name__}.")
    recipe, options = recipe_of(model), checked_options(fit_options)
    checked = recipe.spec.uncertainty == "checked"
    quick = checked and not options and all(each.has_mode for each in recipe.spec.latents)
    options = {"method": "map"} if quick else SHORT_CHAIN | options
    methods = ("nuts", "map") if checked else ("nuts",)
    if recipe.base or recipe.spec.flat or options.get("method", "nuts") not in methods:
        raise InputError(
            "A placebo needs bands and a chart of its own. Use priors, no base=, and a method "
            f"among {methods}."
        )
    curves = observed_curves(training_curves(curves), warn=True)
    subjects = subjects_of(by, [(recipe.spec.formula, curves)], "by")
    units = np.arange(len(curves)) if subjects is None else pd.factorize(subjects)[0]
    if units.max() < 3:
        what = "curve" if subjects is None else subjects.name
        raise InputError(f"A placebo needs at least four {what} labels to shuffle.")
    name = "placebo"
    while name in curves.to_frame():
        name += "_"
    formula = Formula(f"{recipe.spec.formula.text} + {name}")
    labelled = from_recipe(replace(recipe, spec=replace(recipe.spec, formula=formula)))
    prob, count = checked_probability(prob), whole_number(replications, "replications", 1)
    settings: dict[str, Any] = {"model": labelled, "curves": curves, "name": name, "units": units}
    settings |= {"prob": prob, "seed": whole_number(seed, "seed", 0), "fit_options": options}
    table = run(
        partial(_shuffle, **settings), count, settings, "replicate", folder, executor, progress
    )
    return Placebo(table.reindex(columns=COLUMNS), prob)


def _shuffle(
    number: int,
    model: WGPFR,
    curves: Curves,
    name: str,
    units: np.ndarray,
    prob: float,
    seed: int,
    fit_options: dict[str, Any],
) -> list[Row]:
    label_seed, fit_seed = seeds(seed, number, 2)
    labels = np.random.default_rng(label_seed).permutation(units.max() + 1)[units] % 2
    attempt, scores = Attempt(), []
    with attempt.recording():
        fit = fitted(model, curves.assign(**{name: labels[curves.index]}), fit_seed, fit_options)
        band = fit.effect(name, prob=prob)
        if "lower" not in band:
            raise InputError('MAP gives this model no bands. Pass fit_options={"method": "nuts"}.')
        apart = (band["lower"] > 0) | (band["upper"] < 0)
        scores = [{"effect": int(band["excludes_zero"].any()), "pointwise": float(apart.mean())}]
    return attempt.rows(scores)
