"""Forecasts under `uncertainty="checked"`: the model's, at the size of the replayed errors."""

from dataclasses import dataclass

import numpy as np
import scipy.special
from jaxtyping import Float, Int

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.means.units import Units
from wgpfr_bayes.results.predict.conditioning import Conditioned
from wgpfr_bayes.results.predict.curve_rows import CurveRows
from wgpfr_bayes.results.predict.mixture import Mixture
from wgpfr_bayes.results.predict.replay import replayed
from wgpfr_bayes.results.predict.requests import Forecast, Request, forecasts
from wgpfr_bayes.results.predict.sides import period_of, places_of
from wgpfr_bayes.results.predict.sizes import Sizes


def sized_forecasts(request: Request, warn: bool = True) -> list[Forecast]:
    """`forecasts`, resized if the fit's are checked."""
    found = forecasts(request, warn)
    return [each._replace(posterior=resized(request.state, each.posterior)) for each in found]


def resized(state: State, posterior: Conditioned) -> Conditioned:
    if posterior.target == "mean" or not is_replayed(state):
        return posterior
    return Resized(**vars(posterior), sizes=_sizes(state, posterior.acquainted))


def is_replayed(state: State) -> bool:
    """A curve that has to learn its points' weights or its kernel takes too long to replay."""
    structure = state.model.structure
    return structure.shared and not structure.robust and state.is_checked


def replay_all(state: State) -> None:
    """Fill the state's `replays` for every kind of curve."""
    for acquainted in {False, state.subject_term is not None} if is_replayed(state) else ():
        _sizes(state, acquainted)


def _sizes(state: State, acquainted: bool) -> Sizes:
    name = "known subjects" if acquainted else "new"
    if name not in state.replays:
        errors, groups = replayed(state, acquainted), state.model.channels.axis_groups
        sizes = Sizes.of(errors, groups, *state.data.design.shape)
        if period_of(state.model):  # the table's first and last times are one
            sizes.factors[:, [0, -1]] = sizes.factors[:, [0, -1]].mean(axis=1, keepdims=True)
        if state.sampled:  # a posterior has the mean's error already, which the folds lack
            units = len(state.data.ids) if acquainted else len(Units.of(state.data))
            excess = sizes.trusts * np.log1p(min(len(state.design.terms) / units, 1.0)) / 2
            sizes = sizes._replace(factors=sizes.factors - excess[:, None, None, None])
        state.replays[name] = sizes._asdict()
    return Sizes(**{field: np.asarray(value) for field, value in state.replays[name].items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class Resized(Conditioned):
    """Each draw gives a Student-t. It and the draws' spread are stretched around their centre."""

    sizes: Sizes

    def mixture(self, at: CurveRows) -> Mixture:
        plain, tail, _ = self.gaussians(at)
        factors, degrees = self._at(at, tail)
        blocks = factors.reshape(plain.scales.shape[1:4])
        means = plain.centre + factors * (plain.means - plain.centre)
        scales = plain.scales * blocks[..., None] * blocks[..., None, :]
        return Mixture(means, scales, degrees[None], self.sizes.idle)

    def sample(
        self,
        at: CurveRows,
        picks: Int[np.ndarray, " picks"],
        repeats: int,
        rng: np.random.Generator,
        seed: int,
    ) -> Float[np.ndarray, "samples rows dim"]:
        """All rows of a sample take the same quantile of their tails."""
        plain, tail, weights = self.gaussians(at)
        factors, degrees = self._at(at, tail)
        rotation = np.asarray(at.model.channels.rotation)
        departures = self._samples(at, picks, repeats, rng, seed, weights) @ rotation
        means = plain.means[np.repeat(picks, repeats)]
        departures -= means
        distinct, places = np.unique(degrees, return_inverse=True)
        shares = 1 - rng.random((len(means), 1))
        stretches = np.sqrt(distinct / 2 / scipy.special.gammaincinv(distinct / 2, shares))
        away = means - plain.centre + stretches[:, places, None] * departures
        return (plain.centre + factors * away) @ rotation.T

    def _at(
        self, at: CurveRows, tail: float
    ) -> tuple[Float[np.ndarray, "rows dim"], Float[np.ndarray, " rows"]]:
        design = np.broadcast_to(at.design, (len(at), at.design.shape[-1]))
        factors, degrees = self.sizes.at(places_of(at, self.seen), design, tail)
        return factors[:, at.model.channels.axis_groups], degrees
