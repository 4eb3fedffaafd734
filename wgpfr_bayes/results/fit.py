"""A fitted model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from wgpfr_bayes.arguments import checked_probability, whole_number
from wgpfr_bayes.data import Curves, align
from wgpfr_bayes.data.alignment import whole_curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.registry import Space
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results import arviz_bridge, display, idata
from wgpfr_bayes.results.diagnose.convergence import (
    NO_VERDICT,
    Convergence,
    convergence,
    tail_sizes,
)
from wgpfr_bayes.results.diagnose.report import Diagnosis, diagnose
from wgpfr_bayes.results.effects import bands, vectors
from wgpfr_bayes.results.effects.modes import principal_modes
from wgpfr_bayes.results.effects.shares import variance_components
from wgpfr_bayes.results.effects.terms import anova
from wgpfr_bayes.results.loo.comparison import ranking, require_same_data
from wgpfr_bayes.results.loo.predictive import loo_predictive
from wgpfr_bayes.results.loo.scores import Loo, leave_one_out
from wgpfr_bayes.results.predict.classes import checked_factor, probabilities
from wgpfr_bayes.results.predict.oddness import oddness
from wgpfr_bayes.results.predict.prediction import Prediction
from wgpfr_bayes.results.predict.regions import Regions
from wgpfr_bayes.results.predict.requests import Request
from wgpfr_bayes.results.predict.resized import is_replayed, replay_all, sized_forecasts
from wgpfr_bayes.results.predict.unknowns import Unknowns, Weigher, require_shared
from wgpfr_bayes.results.replicates import further_groups
from wgpfr_bayes.results.residuals import residuals
from wgpfr_bayes.results.subjects import subjects_of
from wgpfr_bayes.results.traffic.rolling import Rolling
from wgpfr_bayes.results.traffic.schedule import Schedule
from wgpfr_bayes.results.used_columns import only_used
from wgpfr_bayes.runtime import precise
from wgpfr_bayes.storage.fits import read, write


class Fit:
    """What `WGPFR.fit` and `load` return. A point estimate is one chain of one draw."""

    def __init__(self, state: State, more_groups: Mapping[str, xr.Dataset] | None = None) -> None:
        self._state = state
        self._groups = dict(more_groups or {})
        self._loos: dict[tuple | None, Loo] = {}

    @property
    def curves(self) -> Curves:
        """The training data."""
        return self._state.curves

    @property
    def method(self) -> str:
        """One of "nuts", "map" and "alternating", or "external" for the draws of `to_fit`."""
        return self._state.estimate.method

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the design's columns."""
        return self._state.design.terms

    @property
    def trace(self) -> pd.DataFrame:
        """By iteration of the point estimate: the log likelihood `objective`, and `step`.

        `step` is the root-mean-square move of the mean curves, per coordinate.
        """
        return self._state.estimate.trace.copy()

    @cached_property
    def idata(self) -> Any:
        """The installed ArviZ's container, with `posterior`, `sample_stats` and `observed_data`.

        `posterior["coefficients"]` is B. `extend` adds further groups.
        """
        return arviz_bridge.container(idata.fitted_groups(self._state) | self._groups)

    def summary(self, prob: float = 0.9, *, coefficients: bool = False) -> pd.DataFrame:
        """ArviZ's table of the hyperparameters, and of B if `coefficients` is set.

        Amplitudes, noise and B are in the metric's unit, which on the globe is the radian of
        6,371 km. A point estimate has the column `mean` alone.
        """
        draws = dict(self._state.estimate.draws)
        structure = self._state.model.structure
        for name in (*structure.terms, *(each.name for each in structure.modes)):
            if not (coefficients and draws[name].size):
                del draws[name]
        posterior = idata.labelled(self._state, draws)
        if self._state.sampled:
            table = arviz_bridge.summary(posterior, checked_probability(prob))
            return table.assign(ess_tail=idata.flattened(tail_sizes(posterior)))
        return idata.flattened(posterior.isel(chain=0, draw=0, drop=True)).to_frame("mean")

    def with_uncertainty(self, uncertainty: str) -> "Fit":
        """The same draws, with the results that `WGPFR(uncertainty=...)` would have given."""
        estimate = self._state.estimate
        estimate = replace(estimate, model=estimate.model.changed(uncertainty=uncertainty))
        return Fit(replace(self._state, estimate=estimate), self._groups)

    def diagnose(self) -> Diagnosis:
        """Check that inference has converged, and that the model suits the data."""
        with precise():
            return diagnose(self._state, self._convergence)

    def predict(
        self,
        at: Any,
        given: Any = None,
        *,
        target: str = "observation",
        use_training: bool | None = None,
        extrapolate: bool = False,
        unknown: str | Sequence[str] | None = None,
    ) -> Prediction:
        """Predict curves at some times, each given its own seen points.

        Args:
            at: A table with the training column names, or `Curves`. It needs the model's
                covariates. Its points, if any, are ignored. A level of a grouping that was not
                fitted is a new subject, which learns from all its curves in `given`.
            given: Seen points, in the same form. With dates and no `origin=`, a curve's time
                counts from its earliest row, so give it from its start. On a product, a row that
                lacks some parts keeps the others.
            target: "observation", "curve" (without measurement noise) or "mean" (mu_m). The
                mean is the subject's, or the population's if `at` has no grouping's column.
            use_training: Must be stated when an id was also fitted. True: it is that curve, and
                its training rows are seen too. False: it is another curve.
            extrapolate: Allow times outside the training range. The mean goes on along its last
                direction, with growing uncertainty.
            unknown: Columns that are inferred from `given`: factors of the formula, the duration of
                `rescale_time`, and the time column, of which only the differences then count. Any
                values that the tables have for the others are not used. `Prediction.unknown` tells
                what was inferred.
        """
        state, unknowns = self._state, Unknowns.of(self._state, unknown)
        groupings = [each.term.by for each in state.model.further if each.term.by]
        structure = state.model.structure
        plain = structure.shared and not (structure.further or structure.robust)
        wanted, seen = align(self.curves, at, given, use_training, groupings, *unknowns[1:], plain)
        request = Request(state, wanted, seen, target, use_training, extrapolate)
        with precise():
            if unknowns:
                clocked = self.curves.schema.clock in wanted.table
                return Prediction(Weigher(request, unknowns, clocked).forks())
            return Prediction(Regions(state, wanted, sized_forecasts(request), target))

    def rolling(
        self,
        curves: Any,
        every: Any,
        leads: Any,
        *,
        prob: float = 0.9,
        unknown: str | Sequence[str] | None = None,
        future_inputs: str | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Forecast some curves from each multiple of a time, given their points up to then.

        Args:
            curves: A table with the training column names, or `Curves`. Each counts as a new
                curve, so one that was fitted scores too well.
            every: The time between forecasts, in the unit of time: hours for dates.
            leads: How far ahead each is made and scored. A lead counts if the curve has a point
                within half its usual step of that time.
            prob: The probability of the regions.
            unknown: As in `predict`.
            future_inputs: Needed with functional covariates. At the predicted times they are
                "known", or they keep their "last" given value.
            seed: For the samples of the energy score.

        Returns:
            The table of `studies.cross_validate` for its task "leads", which `studies.summarise`
            averages. Its `model` is "fit", "persistence" or "constant velocity". The rows of the
            fit also have the forecast and its region, in the columns of `Prediction.to_frame`.
        """
        state, schema = self._state, self.curves.schema
        if self.curves.has_own_span or self.curves.aligned:
            raise InputError(
                "This fit's time rests on each curve's whole course, which a forecast cannot know. "
                "Fit curves on the clock, or with rescale_time(duration=column)."
            )
        rows, unknowns = whole_curves(self.curves, curves), Unknowns.of(state, unknown)
        schedule = Schedule.checked(every, leads, schema, rows)
        prob, seed = checked_probability(prob), whole_number(seed, "seed", 0)
        with precise():
            return Rolling(state, schedule, prob, unknowns, future_inputs, seed).table(rows)

    def log_prob(
        self, curves: Any, *, extrapolate: bool = False, unknown: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """How well each whole curve suits the model. An odd curve has a rank near 0.

        Args:
            curves: A table with the training column names, or `Curves`. Each counts as a new
                curve. One that was fitted scores a little too well: see `loo`.
            extrapolate: Allow times outside the training range.
            unknown: As in `predict`. The density is then over all their values, and the ranks are
                those under the likeliest.

        Returns:
            By curve: `log_prob`, the joint density of its `points` against Riemannian volume.
            `course_rank` is the share of the training curves that stray further from their mean
            over the same times. `roughness_rank` is the share of the model's own curves that are
            less likely, apart from any quadratic in time. `rank` judges both at once; unless the
            fit is checked, it is the share of the model's own curves that are less likely.
        """
        require_shared(self._state, "log_prob")
        unknowns = Unknowns.of(self._state, unknown)
        seen = whole_curves(self.curves, curves, *unknowns[1:])
        request = Request(self._state, seen, seen, extrapolate=extrapolate)
        with precise():
            if unknowns:
                requests, totals = Weigher(request, unknowns, clocked=True).likeliest()
                table = pd.concat(map(oddness, requests)).assign(log_prob=totals)
            else:
                table = oddness(request)
        codes, ids = pd.factorize(seen.ids)
        table.insert(2, "points", np.bincount(codes))
        return table.set_axis(pd.Index(ids, name=self.curves.schema.curve))

    def residuals(self) -> pd.DataFrame:
        """A row for each observation, from the worst down, with the index of `curves.to_frame()`.

        Beside the user's columns, `residual` is the point's distance from where its curve's other
        points put it, in the unit of the results. `standardised` is that error in standard
        deviations of a good point, as a root mean square over the axes. `weight` is the share of a
        good point's precision that it kept, which without robust noise is 1.
        """
        with precise():
            return residuals(self._state)

    def effect(
        self, term: str, times: Any = None, prob: float = 0.9, *, draws: bool = False
    ) -> xr.Dataset:
        """beta_j(t): how one unit of a term moves the mean curve, as a vector at the base curve.

        Args:
            term: One of `terms`, or else a column. If several terms have that column, as those of
                a factor do, the result has the dimension `term` and one band holds them all.
            times: By default, 50 across the training range.
            prob: The probability of the bands.
            draws: Add the variable `draws`, by `chain` and `draw` as in `idata`. A checked point
                estimate has one chain.

        Returns:
            In the manifold's unit, which on the globe is km east and north: the `mean` by `time`
            and `coordinate`, its `length` by time, the root mean square of that as `rms_length`,
            and the `point` at which the vector stands. `raw` is the estimate from each time's
            points alone, between `raw_lower` and `raw_upper`.

            A checked fit or a posterior adds `lower` and `upper` for the mean and the lengths, as
            in `length_lower`; `simultaneous_lower` and `simultaneous_upper`; and `excludes_zero`,
            for the times at which that band does. `peak` reads `errors`, which are the principal
            components of the mean's error, and their `degrees` of freedom.
        """
        fields = vectors.effect(self._state, term, times, draws)
        return bands.dataset(self._state, fields, prob, draws)

    def contrast(
        self,
        a: Mapping[str, Any],
        b: Mapping[str, Any],
        times: Any = None,
        prob: float = 0.9,
        *,
        draws: bool = False,
    ) -> xr.Dataset:
        """The displacement from the mean curve of covariates `a` to that of `b`.

        Covariates that one of them does not name are averaged over the training curves. Either may
        also name the time column, and then stays at that time: `{"age": 7}, {"age": 150}` compares
        two times. The result has the form of `effect`'s, with vectors that stand on a's mean.
        """
        fields = vectors.contrast(self._state, a, b, times, draws)
        return bands.dataset(self._state, fields, prob, draws)

    def velocity(
        self,
        covariates: Mapping[str, Any] | None = None,
        times: Any = None,
        prob: float = 0.9,
        *,
        minus: Mapping[str, Any] | None = None,
        draws: bool = False,
    ) -> xr.Dataset:
        """The rate of change of a mean curve, per unit of time. Its `length` is the speed.

        Covariates that are not named are averaged over the training curves. The result has the
        form of `effect`'s, with vectors that stand on that mean curve. With `minus`, the velocity
        of those covariates' mean curve is carried there and subtracted.
        """
        covariates = {} if covariates is None else covariates
        fields = vectors.velocity(self._state, covariates, minus, times, draws)
        return bands.dataset(self._state, fields, prob, draws)

    def pairwise(
        self, factor: str, times: Any = None, prob: float = 0.9, *, draws: bool = False
    ) -> xr.Dataset:
        """The contrasts between all levels of a factor, under one simultaneous band.

        The result has the form of `effect`'s, by `pair`, with vectors that stand on the average
        mean curve. Other covariates are averaged over the training curves.
        """
        fields = vectors.pairwise(self._state, checked_factor(self._state, factor), times, draws)
        return bands.dataset(self._state, fields, prob, draws)

    def anova(self) -> pd.DataFrame:
        """A row for each term of the formula, adjusted for all terms that do not contain it.

        Returns:
            The `size` of the term's part of the mean curves, as a root mean square in the
            manifold's unit, and its `share` of the variance. Both are less what chance alone would
            give. `p` is the probability that, if the term had no effect, its estimate would stand
            out from its standard error at some time as far as it does at `time`. It is not the
            probability that there is no effect, and its least value is about 0.001.
        """
        with precise(runs_jax=False):
            return anova(self._state)

    def classify(self, curves: Any, factor: str, *, extrapolate: bool = False) -> pd.DataFrame:
        """By curve, the probability of each level of a factor.

        In a checked fit they are calibrated on training curves that were held out, with whole
        subjects if the formula has a grouping. The prior is the levels' shares of those curves.

        Args:
            curves: A table with the training column names, or `Curves`. Each counts as a new
                curve, and any value that it has for the factor is not used.
            factor: A factor of the formula.
            extrapolate: Allow times outside the training range.
        """
        factor = checked_factor(self._state, factor)
        require_shared(self._state, "classify")
        with precise():
            seen = whole_curves(self.curves, curves)
            return probabilities(self._state, seen, factor, extrapolate)

    def modes(
        self, count: int = 3, *, of: str | None = None, times: Any = None, prob: float = 0.9
    ) -> xr.Dataset:
        """The principal ways in which curves differ from their mean curve, without noise.

        Args:
            count: How many, from the largest down.
            of: A grouping such as "subject", for the variation between its levels; or "curves",
                for what is left to single curves. By default, all together.
            times: Those over which variance is measured. By default, 50 across the training range.
            prob: The probability of the bands.

        Returns:
            The form of `effect`'s, by `mode`. The vectors are one standard deviation long, and
            `share` is each mode's share of the variance, with `share_lower` and `share_upper`. In
            a checked fit they are the curves' own principal components, whatever the kernel.
        """
        with precise():
            return principal_modes(self._state, count, of, times, prob)

    def variance_components(self, prob: float = 0.9) -> pd.DataFrame:
        """How the points' variance around the common mean curve divides between its sources.

        Returns:
            A row for the `covariates`, each grouping and the `residual`, which is the curves' own
            variation and the noise. Each has a `share`, and its root-mean-square distance `sd` in
            the manifold's unit. A checked fit or a posterior adds the share's `lower` and `upper`.
        """
        with precise():
            return variance_components(self._state, prob)

    def extend(self, *names: str, draws: int = 200, seed: int = 0) -> Any:
        """Add groups to `idata`, and return it.

        Args:
            *names: Of "prior", "prior_predictive", "posterior_predictive", "log_likelihood" and
                "log_prior". With none, all are added. The log likelihood has one value per curve
                and draw.
            draws: The number of draws in the prior and predictive groups.
            seed: For those draws.
        """
        with precise():
            self._groups |= further_groups(self._state, names, draws, seed)
        arviz_bridge.update(self.idata, self._groups)
        return self.idata

    def loo_predictive(self, *, draws: int = 400, seed: int = 0) -> Any:
        """A container for ArviZ's LOO-PIT and predictive plots, with two numbers for each curve.

        `size` is the curve's root-mean-square distance from the base curve, and `roughness` that
        between its successive points. Each is observed, and replicated at about `draws` posterior
        draws from what the other curves say of its mean.
        """
        with precise():
            return arviz_bridge.container(loo_predictive(self._state, draws, seed))

    def loo(self, groups: str | None = None, *, progress: bool = True) -> Loo:
        """Leave-one-out log densities on the manifold.

        They come from Pareto-smoothed importance sampling. Where that is unreliable, the model is
        refitted without the curve or group.

        Args:
            groups: A column such as the subject, whose curves are left out and scored together.
                By default it is the formula's outermost grouping. Without one, or with the column
                of ids, each curve is left out alone.
            progress: Show a progress bar.
        """
        return self._loo(subjects_of(groups, [(self._state.design.formula, self.curves)]), progress)

    def _loo(self, subjects: pd.Series | None, progress: bool = True) -> Loo:
        key = None if subjects is None else (subjects.name, *subjects.items())
        if key not in self._loos:
            with precise():
                self._loos[key] = leave_one_out(self._state, subjects, progress)
        return self._loos[key]

    def save(
        self, path: str | os.PathLike[str], columns: str | Sequence[str] | None = None
    ) -> None:
        """Write one netCDF file, which `load` reads back and ArviZ opens too.

        Of the training table it holds the columns that the model uses, and any further `columns`.
        A checked fit first replays its training curves, if no forecast has done so yet.
        """
        state = replace(self._state, curves=only_used(self._state, columns))
        with precise(runs_jax=is_replayed(self._state)):
            replay_all(self._state)
        write(state, idata.fitted_groups(self._state), self._groups, path)

    def __repr__(self) -> str:
        return display.text(self._title, self._overview())

    def _repr_html_(self) -> str:
        return display.html(self._title, self._overview())

    @cached_property
    def _convergence(self) -> Convergence:
        return convergence(self._state)

    @property
    def _title(self) -> str:
        return f"Fit of {len(self._state.data.ids)} curves on {self.curves.manifold!r}"

    def _overview(self) -> pd.DataFrame:
        state, spec = self._state, self._state.model.spec
        draws = ", {} chains of {} draws".format(*state.shape) if state.sampled else ""
        problems = self._convergence.problems
        verdict = "no verdict" if NO_VERDICT in problems else "no"
        with jax.enable_x64(True):
            solver = state.model.process.solver
        rows = {
            "formula": spec.formula.text,
            "kernel": repr(spec.kernel),
            "basis": f"{state.model.chart.phi.size} functions"
            + ", smooth" * state.model.chart.phi.smooth,
            **({"scale": spec.scale.text} if spec.scale else {}),
            **({"noise": repr(spec.noise)} if spec.noise else {}),
            "solver": solver.name,
            "pooling": spec.pooling,
            "uncertainty": ("checked" if state.is_checked else "model")
            + ", but not that of forecasts" * bool(state.is_checked and not is_replayed(state)),
            "method": self.method + draws,
            "converged": f"{verdict}: see diagnose()" if problems else "yes",
        }
        return pd.DataFrame({"": rows})


def state_of(fit: Fit) -> State:
    """What a fit holds, for the rest of the package."""
    return fit._state


def convergence_of(fit: Fit) -> Convergence:
    return fit._convergence


def load(path: str | os.PathLike[str], manifold: Space | None = None) -> Fit:
    """Read a fit that `Fit.save` wrote. A `Manifold` of your own has to be passed again.

    If it is a part of a product, pass a dict with that part.
    """
    return Fit(*read(path, manifold))


def compare(fits: Mapping[str, Fit], groups: str | None = None) -> pd.DataFrame:
    """Rank fits of the same curves by `Fit.loo`, best first.

    `elpd_diff` is each model's score less the best one's, and `se_diff` its standard error. All
    fits leave out the same `groups`: by default, the outermost grouping that any formula names.
    """
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise InputError('compare takes a dict of fits by name, such as {"plain": a, "full": b}.')
    require_same_data({name: fit._state for name, fit in fits.items()})
    subjects = subjects_of(groups, [(f._state.design.formula, f.curves) for f in fits.values()])
    return ranking({name: fit._loo(subjects) for name, fit in fits.items()})
