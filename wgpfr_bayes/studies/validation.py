"""Cross-validation that holds out whole curves."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.arguments import checked_probability, whole_number
from wgpfr_bayes.data import Curves, tables
from wgpfr_bayes.data.alignment import whole_curves
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.formula.errors import ErrorCoding
from wgpfr_bayes.model.formula.parse import Formula
from wgpfr_bayes.model.kernels import Noise
from wgpfr_bayes.model.training import observed_curves, training_curves
from wgpfr_bayes.regression import WGPFR, recipe_of
from wgpfr_bayes.results.fit import Fit, state_of
from wgpfr_bayes.results.predict.scoring import point_scores
from wgpfr_bayes.results.predict.unknowns import Unknowns
from wgpfr_bayes.results.subjects import subjects_of
from wgpfr_bayes.results.traffic.rolling import Rolling, stated_inputs
from wgpfr_bayes.results.traffic.schedule import LEADS, RIVALS, Schedule, rivals
from wgpfr_bayes.runtime import precise
from wgpfr_bayes.studies import tasks as protocol
from wgpfr_bayes.studies.fitting import checked_models, checked_options, fitted
from wgpfr_bayes.studies.runner import OUTCOME, Attempt, Location, Row, run, seeds
from wgpfr_bayes.studies.scores import score_names

PLACES = ("fold", "model", "task", "group", "curve", "time", "step", "horizon")
WHOLE = ("new", protocol.CLASSIFY)
"""The tasks that a curve of one point has."""
Scores = dict[str, np.ndarray]


def cross_validate(
    models: Any,
    curves: Curves,
    *,
    folds: int | Sequence[Sequence[Any]] = 5,
    groups: str | None = None,
    tasks: str | Sequence[str] = protocol.TASKS,
    every: float | None = None,
    leads: float | Sequence[float] | None = None,
    factor: str | None = None,
    unknown: str | Sequence[str] | None = None,
    prob: float = 0.9,
    future_inputs: str | None = None,
    seed: int = 0,
    fit_options: Mapping[str, Any] | None = None,
    folder: Location = None,
    executor: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit without some curves, chart included, and score the predictions of those curves.

    Args:
        models: A `WGPFR`, or several by name. A function `model(curves, seed)` that returns a
            `Fit` may stand for one.
        curves: All the data.
        folds: A number, among which the sorted ids are dealt out in turn. Or for each fold a list
            of the ids to hold out.
        groups: A column such as the subject, whose curves are held out together. Its values then
            take the place of the ids in `folds`. With a number of folds, the default is the
            outermost grouping of the models' formulas. The column of ids holds out single curves.
        tasks: For a curve of n points, counted from 0. "gaps": given the even ones, predict the
            odd. "short" and "long": given the first n // 2, predict the next ceil(n / 10), or all
            the rest. "new": given none, predict all. "leads": see `every`. "classify": given all,
            tell the level of `factor`.
        every: For the task "leads", a forecast is issued at each multiple of this time, given the
            points up to then. The models "persistence" and "constant velocity" are scored too.
        leads: How far ahead those forecasts are scored, in the unit of time: hours for dates.
        factor: For the task "classify", a factor of the models' formulas.
        unknown: Columns that each forecast has to infer, as in `Fit.predict`. A model is not asked
            for a factor that its formula lacks.
        prob: The probability of the regions.
        future_inputs: Needed with functional covariates. At the predicted times they are "known",
            or they keep their "last" given value.
        seed: One seed gives one table, on every executor.
        fit_options: Arguments of `WGPFR.fit`, such as `{"method": "map"}`.
        folder: Each finished fold is written here, and is not computed again.
        executor: A `concurrent.futures` executor or a Dask client. By default, this process.
        progress: Show a progress bar.

    Returns:
        One row for each model, task and predicted point, which `summarise` averages. `step` and
        `horizon` are the points and the time since the last given point; for "new", the count and
        the time from the curve's start. `distance` and `energy` are in the manifold's unit,
        `log_density` is that of `Prediction.log_prob`, and `covered` is 1 or 0. A curve that could
        not be predicted has one row, with the reason in `error`. The task "leads" adds the columns
        `issued` and `lead`. "classify" has one row for each curve, with the log probability of its
        level as `log_density`. `correct` says whether that level was the likeliest, and
        `confidence` is the likeliest one's probability.
    """
    curves = observed_curves(training_curves(curves), warn=True)
    models = checked_models(models)
    formulas = [recipe_of(each).spec.formula for each in models.values() if isinstance(each, WGPFR)]
    if groups is not None or pd.api.types.is_list_like(folds):
        formulas = []
    subjects = subjects_of(groups, [(formula, curves) for formula in (Formula("~ 1"), *formulas)])
    labels = curves.ids if subjects is None else subjects.to_numpy()
    if subjects is not None and formulas and isinstance(folds, Integral):
        folds = min(int(folds), subjects.nunique())
    names = protocol.checked_tasks(tasks, curves)
    if not (LEADS in names) == (every is not None) == (leads is not None):
        raise InputError('The task "leads", every= and leads= go together. Give all three.')
    job = _Folds(
        models,
        curves,
        protocol.fold_masks(labels, folds),
        names,
        Schedule.checked(every, leads, curves.schema, curves.rows) if LEADS in names else None,
        factor,
        [] if unknown is None else list(pd.Series(unknown)),
        checked_probability(prob),
        future_inputs,
        whole_number(seed, "seed", 0),
        checked_options(fit_options),
    )
    job.check()
    table = run(job, len(job.folds), vars(job), "fold", folder, executor, progress)
    if job.schedule:
        table = pd.concat([table, job.rivals()], ignore_index=True)
    positions = table["curve"].to_numpy()
    table = table.assign(curve=curves.ids[positions], group=labels[positions])
    places = [*PLACES, *["issued", "lead"] * bool(job.schedule)]
    scores = [*score_names(curves.manifold), *["correct", "confidence"] * bool(factor)]
    return table.reindex(columns=[*places, *scores, *OUTCOME])


@dataclass(frozen=True, eq=False)
class _Folds:
    """The job of one fold. Its rows name curves by position, since ids can be of any type."""

    models: dict[str, Any]
    curves: Curves
    folds: np.ndarray
    tasks: list[str]
    schedule: Schedule | None
    factor: str | None
    unknown: list[str]
    prob: float
    future_inputs: str | None
    seed: int
    fit_options: dict[str, Any]

    def check(self) -> None:
        """Find what can be found before anything is fitted."""
        self._stated([])
        tables.require(self.curves.table, self.unknown, "`curves`, for unknown=")
        if (protocol.CLASSIFY in self.tasks) != (self.factor is not None):
            raise InputError('The task "classify" and factor= go together. Give both, or neither.')
        if self.factor is not None:
            self.curves.rows.per_curve([self.factor])
        if self.schedule and (taken := set(RIVALS) & set(self.models)):
            raise InputError(f'The task "leads" has its own {sorted(taken)}. Rename your model.')
        for name, model in self.models.items():
            if not isinstance(model, WGPFR):
                continue
            recipe = recipe_of(model)
            formula, scale = recipe.spec.formula, recipe.spec.scale
            table = self.curves.rows.per_curve(
                formula.all_columns + (scale.columns if scale else ())
            )
            self.curves.rows.inputs(self._stated(list(formula.varying)))
            ErrorCoding(recipe.spec.noise or Noise(), self.curves).of(self.curves.rows)
            self._warn_of_split_levels(name, formula, table)
            if recipe.spec.kernel is not None:
                self.curves.rows.inputs(self._stated(Covariance.of(recipe.spec.kernel).columns))
            if recipe.base is not None:
                message = (
                    f"Model {name!r} keeps the chart of another fit. If that fit saw these curves, "
                    "the scores are too good. Leave base= out to refit the chart in each fold."
                )
                warnings.warn(message, DataWarning, stacklevel=3)
        single = self.curves.ids[(np.bincount(self.curves.index) < 2) & self.folds.any(axis=0)]
        if len(single) and set(self.tasks) - set(WHOLE):
            message = f'{len(single)} curves have one point, so no task but "new" scores them'
            if "new" not in self.tasks and (self.folds <= np.isin(self.curves.ids, single)).all():
                raise InputError(f"{message}, and no other curve is held out. Use that task.")
            warnings.warn(f"{message}: {single[:5].tolist()}.", DataWarning, stacklevel=3)

    def _warn_of_split_levels(self, name: str, formula: Formula, table: pd.DataFrame) -> None:
        """Unless some grouping's levels are held out whole."""
        groupings = [list(term.by) for term in formula.further if term.by]
        folds = pd.DataFrame(self.folds.T, table.index)
        if groupings and all(
            (folds.groupby([table[column] for column in by], observed=True).nunique() > 1).any(
                axis=None
            )
            for by in groupings
        ):
            warnings.warn(
                f"The folds split the curves of a {':'.join(groupings[0])}, so the scores of model "
                f"{name!r} are for further curves of known subjects. For new subjects, pass "
                f"groups={groupings[0][0]!r}.",
                DataWarning,
                stacklevel=4,
            )

    def __call__(self, fold: int) -> list[Row]:
        held_out, rows = np.flatnonzero(self.folds[fold]), []
        fit_seed, *sample_seeds = seeds(self.seed, fold, 1 + len(held_out))
        training = self.curves.take(~self.folds[fold][self.curves.index])
        tests = [self.curves.take(self.curves.index == k) for k in held_out]
        for name, model in self.models.items():
            fitting = Attempt(model=name)
            with fitting.recording():
                fit = fitted(model, training, fit_seed, self.fit_options)
                if not isinstance(fit, Fit):
                    raise InputError(f"Model {name!r} must return a Fit, not {type(fit).__name__}.")
            for task in self.tasks:
                for position, curve, seed in zip(held_out, tests, sample_seeds, strict=True):
                    if task not in WHOLE and len(curve.times) < 2:
                        continue
                    attempt, scores = fitting.then(task=task, curve=int(position)), []
                    if attempt.error is None:
                        with attempt.recording():
                            scores = self._score(fit, curve, task, seed)
                    rows += attempt.rows(scores) if scores or attempt.error else []
        return rows

    def rivals(self) -> pd.DataFrame:
        """Their rows, which need no fit."""
        assert self.schedule is not None
        curves, parts = self.curves, []
        for fold, position in np.argwhere(self.folds):
            own = rivals(curves.manifold, self.schedule, curves.rows.take(curves.index == position))
            parts += [own.assign(fold=fold, task=LEADS, curve=position)] * bool(len(own))
        if not parts:
            return pd.DataFrame()
        return pd.concat(parts).sort_values(
            "model", key=lambda names: names != RIVALS[0], kind="stable"
        )

    def _unknown(self, fit: Fit) -> list[str]:
        schema = self.curves.schema
        usable = {*state_of(fit).design.formula.columns, schema.duration, schema.clock, schema.time}
        return [name for name in self.unknown if name in usable]

    def _score(self, fit: Fit, curve: Curves, task: str, seed: int) -> list[Row]:
        if self.schedule and task == LEADS:
            state, unknowns = state_of(fit), Unknowns.of(state_of(fit), self._unknown(fit))
            rolling = Rolling(state, self.schedule, self.prob, unknowns, self.future_inputs, seed)
            with precise():
                return _records(rolling.scores(whole_curves(fit.curves, curve)))
        if task == protocol.CLASSIFY:
            return [_classified(fit, curve, str(self.factor))]
        given, wanted = protocol.given_and_wanted(task, len(curve.times))
        return _rows(curve, given, wanted, self._of_fit(fit, curve, given, wanted, seed))

    def _of_fit(
        self, fit: Fit, curve: Curves, given: np.ndarray, wanted: np.ndarray, seed: int
    ) -> Scores:
        model, at = state_of(fit).model, curve.take(wanted)
        columns = self._stated([*model.covariance.columns, *model.spec.formula.varying])
        if self.future_inputs == "last":
            last = _last_given(given, wanted)
            at = at.assign(**{name: curve.table[name].to_numpy()[last] for name in columns})
        parts: list[Any] = [at, curve.take(given)] if len(given) else [at]
        if curve.has_own_span:
            parts = [part.to_frame() for part in parts]
        unknown = self._unknown(fit)
        prediction = fit.predict(*parts, use_training=False, extrapolate=True, unknown=unknown)
        return point_scores(prediction, at.points, self.prob, seed)

    def _stated(self, columns: list[str]) -> list[str]:
        stated_inputs(columns, self.future_inputs)
        if columns and self.future_inputs == "last" and "new" in self.tasks:
            raise InputError(
                f'A new curve has no last value of {columns}. Leave "new" out of tasks=.'
            )
        return columns


def _classified(fit: Fit, curve: Curves, factor: str) -> Row:
    rows = curve.to_frame() if curve.has_own_span else curve
    chances, truth = (
        fit.classify(rows, factor, extrapolate=True).iloc[0],
        curve.table[factor].iloc[0],
    )
    if truth not in chances.index:
        raise InputError(f"No training curve has {factor} = {truth!r}.")
    return {
        "log_density": float(np.log(max(chances.loc[truth], 1e-300))),
        "correct": float(chances.idxmax() == truth),
        "confidence": float(chances.max()),
    }


def _last_given(given: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Before each wanted row, or -1."""
    return np.r_[-1, given][np.searchsorted(given, wanted)]


def _rows(curve: Curves, given: np.ndarray, wanted: np.ndarray, scores: Scores) -> list[Row]:
    last, times = _last_given(given, wanted), curve.times[wanted]
    where = {
        "time": times,
        "step": wanted - last,
        "horizon": times - curve.times[np.maximum(last, 0)],
    }
    return _records(pd.DataFrame(where | scores))


def _records(table: pd.DataFrame) -> list[Row]:
    return [{str(k): v for k, v in row.items()} for row in table.to_dict("records")]
