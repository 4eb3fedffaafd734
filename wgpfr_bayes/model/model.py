"""A specification made concrete on some data: its chart, kernel, scales and priors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float
from numpyro.distributions import Distribution

from wgpfr_bayes.chart.chart import Chart
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.formula.coding import Coding
from wgpfr_bayes.model.grid import Grid
from wgpfr_bayes.model.latents.latent import BY_CURVE
from wgpfr_bayes.model.latents.point_noise import PointNoise
from wgpfr_bayes.model.mean_prior import MeanPrior, checked_term_prior, with_own_terms
from wgpfr_bayes.model.modes import MODES, SMOOTHER, ModePrior, ModeSet
from wgpfr_bayes.model.parameters import LogScale, Polynomial
from wgpfr_bayes.model.priors import (
    COEFFICIENTS,
    Gaussian,
    Priors,
    as_gaussian,
    resolve,
)
from wgpfr_bayes.model.process.channels import Channels
from wgpfr_bayes.model.process.process import Process
from wgpfr_bayes.model.scales import Scales
from wgpfr_bayes.model.specification import Specification
from wgpfr_bayes.model.structure import Structure
from wgpfr_bayes.model.terms.term import Placed
from wgpfr_bayes.shapes import AnyArray, Values


@dataclass(frozen=True, eq=False)
class Model:
    """Everything but the data and the draws. `spec.kernel` is never None here.

    Attributes:
        saved_defaults: The default prior of B, which was made from the data's rows. In a loaded
            model, all the default priors of the release that fitted it.
        hint: Values near the mode, once a search has found some.
        estimated_modes: Those of the default kernel, orthogonal and at their estimated sizes.
    """

    spec: Specification
    chart: Chart
    scales: Scales
    coding: Coding
    saved_defaults: dict[str, Distribution]
    hint: Values | None = None
    estimated_modes: Float[np.ndarray, "rank dim 1 size"] | None = None

    @cached_property
    def structure(self) -> Structure:
        (dim, _, size), rank = self.chart.coefficients.shape, self.spec.rank
        classes = len(self.coding.errors.classes)
        modes = [ModeSet(MODES, rank, dim, 1, size, self.estimated_modes is not None)] + [
            ModeSet.of_levels(t.term.stem, len(t.levels), rank, dim, len(t.labels), size)
            for t in self.further
        ]
        return Structure(
            self.covariance,
            self.further,
            self.spec.latents,
            len(self.coding.scale_terms),
            modes=tuple(modes) if rank else (),
            noise=PointNoise(classes, self.spec.robust) if self.spec.noise else None,
        )

    @property
    def further(self) -> tuple[Placed, ...]:
        return self.coding.further

    @cached_property
    def grid(self) -> Grid | None:
        return Grid.of(self.chart.phi) if self.further or self.spec.rank else None

    @cached_property
    def mode_prior(self) -> ModePrior | None:
        if self.grid is None or not self.spec.rank:
            return None
        length = SMOOTHER * self.scales.persistence * self.scales.extents[None].width
        correlation = self.grid.correlation(length)
        prior = ModePrior(self.scales.spread, np.linalg.cholesky(correlation))
        if (modes := self.estimated_modes) is None:
            return prior
        sizes = np.sqrt(np.einsum("rcpk,kl,rcpl->r", modes, self.grid.gram, modes))
        return prior._replace(directions=modes / sizes[:, None, None, None], sizes=sizes)

    @property
    def block_size(self) -> int:
        """The number of coefficients that a column has in one dense system."""
        return self.chart.phi.size * (self.chart.manifold.dim if self.spec.rank else 1)

    @cached_property
    def process(self) -> Process:
        channels = self.spec.channels.of(self.chart)
        return Process(channels, self.scales.floor, self._known_shares(channels), self.covariance)

    def _known_shares(self, channels: Channels) -> Float[np.ndarray, " groups"]:
        if not self.spec.known_errors:
            return np.ones(len(channels.names))
        part = self.coding.errors.part_of(self.chart.manifold)
        shares = np.sum(self.chart.axes.rotation[part.axes] ** 2, axis=0).round(9)
        by_group = shares[channels.first_axes]
        if (shares != by_group[channels.axis_groups]).any():
            raise InputError(
                f"The minor axes of {part.name!r} share their noise with those of another part, so "
                "sd= cannot tell them apart. Use by= or robust=True, or fit that part alone."
            )
        return by_group / part.scale**2

    @cached_property
    def covariance(self) -> Covariance:
        assert self.spec.kernel is not None
        return Covariance.of(self.spec.kernel)

    @property
    def channels(self) -> Channels:
        return self.process.channels

    @cached_property
    def typical(self) -> Values:
        """Where searches start."""
        values: Values = {p.name: p.typical(self.scales) for p in self.structure.parameters}
        return self.covariance.staggered(values)

    @cached_property
    def default_priors(self) -> dict[str, Distribution]:
        parameters = self.structure.parameters
        centres = self.covariance.centres(
            self.typical, self.scales.persistence, bool(self.spec.rank)
        )
        defaults = {p.name: p.default_prior(np.asarray(centres[p.name])) for p in parameters}
        defaults |= {p.name: self.coding.scale_prior for p in parameters if isinstance(p, LogScale)}
        if self.spec.rank and self.scales.persistence > 1:
            envelopes = [p for p in parameters if isinstance(p, Polynomial)]
            defaults |= {p.name: p.stiff_prior(np.asarray(self.typical[p.name])) for p in envelopes}
        defaults[COEFFICIENTS] = self.saved_defaults.get(COEFFICIENTS)
        source = defaults | self.saved_defaults
        return {name: cast(Distribution, source[name]) for name in defaults if defaults[name]}

    @cached_property
    def priors(self) -> Priors:
        """With flat priors they are the defaults."""
        chosen = {n: prior for n, prior in self.spec.chosen.items() if n not in self._term_names}
        terms = [name for name in self.coding.design.terms if name != "Intercept"]
        priors = resolve(self.default_priors, chosen, self.structure.parameters, terms)
        return priors | ({COEFFICIENTS: self._prior_of_b} if COEFFICIENTS in priors else {})

    @cached_property
    def _term_names(self) -> dict[str, list[int]]:
        """The user's priors that name terms, and their positions. A hyperparameter's name wins."""
        found = {n: self.coding.design.terms_of(n, interactions=False) for n in self.spec.chosen}
        taken = self.structure.names
        return {name: terms for name, terms in found.items() if terms and name not in taken}

    @cached_property
    def term_priors(self) -> dict[int, dist.Normal]:
        """By position. A prior that names one term beats one that names its column."""
        if self._term_names and COEFFICIENTS in self.spec.chosen:
            raise InputError(
                f"priors has both {COEFFICIENTS!r} and {list(self._term_names)}. The first covers "
                "all terms, so give one or the other."
            )
        design = self.coding.design
        shares = np.abs(design.intercept) * np.abs(design.matrix).max(axis=0)
        for name in (n for n, terms in self._term_names.items() if shares[terms].max() > 1e-8):
            raise InputError(
                f"{name!r} makes up the intercept, which is measured from a base curve that these "
                "data gave. So it takes no prior of its own. Set one for a difference from it."
            )
        return {
            term: checked_term_prior(name, self.spec.chosen[name], self.chart)
            for name, terms in sorted(self._term_names.items(), key=lambda item: -len(item[1]))
            for term in terms
        }

    @cached_property
    def _prior_of_b(self) -> Distribution:
        chosen = {n: prior for n, prior in self.spec.chosen.items() if n == COEFFICIENTS}
        prior = cast(Distribution, resolve(self.saved_defaults, chosen, ())[COEFFICIENTS])
        if self.term_priors:
            prior = with_own_terms(
                cast(MeanPrior, prior), self.chart, self.scales, self.term_priors
            )
        return prior.on(self.channels) if isinstance(prior, MeanPrior) else prior

    @cached_property
    def anchor(self) -> Float[np.ndarray, "dim columns size"]:
        """The coefficients of all terms at the anchors: B^, and then zeros."""
        more = sum(each.width for each in self.further)
        return np.pad(self.chart.coefficients, [(0, 0), (0, more), (0, 0)])

    @cached_property
    def gaussian(self) -> Gaussian | None:
        """The prior of B, if it lets B be integrated out."""
        shape, width, phi = self.chart.coefficients.shape, self.channels.width, self.chart.phi
        if shape[1] and not self.spec.flat:
            return as_gaussian(self._prior_of_b, shape, self.scales.inverse_root, self.channels)
        # The chart of another fit may have a smooth basis, which the data alone leave open.
        ridge = 1e-6 * phi.ridge(1) / self.scales.reach**2
        precision = np.kron(np.eye(shape[1]), np.kron(ridge, np.eye(width)))
        return Gaussian(np.zeros(shape), precision, np.zeros(()))

    @property
    def widens(self) -> bool:
        """Whether the axes flatter the curves that chose them."""
        return self.channels.on_axes and self.chart.axes.flatter

    def for_new_curves(self, draws: Values) -> Values:
        """Hyperparameters for curves that did not choose the axes."""
        kinds = {
            p.name: p.widens_as for p in (*self.covariance.parameters, *self.structure.of_terms)
        }
        kinds |= {name + BY_CURVE: kind for name, kind in kinds.items()}
        return {
            name: self.chart.for_new_curves(kind, value)
            if self.widens and (kind := kinds.get(name))
            else value
            for name, value in draws.items()
        }

    def features(
        self, times: Float[np.ndarray, " rows"], inputs: Float[np.ndarray, "rows inputs"]
    ) -> Float[np.ndarray, "rows features"]:
        return self.covariance.features(times, inputs, self.scales.extents)

    def offsets(self, data: Observations, coefficients: Values) -> Float[np.ndarray, "rows dim"]:
        """The sum of all terms at the rows of the training curves."""
        total = self.chart.offsets(coefficients[COEFFICIENTS], data.times, data.row_design)
        for each, (level, columns) in zip(self.further, data.memberships, strict=True):
            own = np.asarray(coefficients[each.term.name])
            own = own.reshape(len(own), len(each.levels), -1, own.shape[-1])[:, level]
            total += self.along_curves(data, np.einsum("cmik,mi->mck", own, columns))
        return total

    def along_curves(
        self, data: Observations, own: Float[np.ndarray, "curves dim size"]
    ) -> Float[np.ndarray, "rows dim"]:
        """Each curve's own combination of the basis, at its rows."""
        phi = self.chart.phi(data.times)
        return np.column_stack(
            [(each[data.index] * phi).sum(axis=1) for each in own.swapaxes(0, 1)]
        )

    def anchored_at(self, coefficients: Float[AnyArray, "dim terms size"]) -> "Model":
        return replace(self, chart=replace(self.chart, coefficients=np.asarray(coefficients)))

    def changed(self, **arguments: Any) -> "Model":
        """The same model with other arguments of its specification."""
        return replace(self, spec=replace(self.spec, **arguments))

    def without_modes(self) -> "Model":
        assert self.spec.kernel is not None
        if not self.spec.rank:
            return self
        return replace(self.changed(kernel=self.spec.kernel._without_modes), estimated_modes=None)

    def without_free_modes(self) -> "Model":
        return self.without_modes() if self.structure.free_modes else self

    def shared(self) -> "Model":
        """The same model with one set of hyperparameters for all curves."""
        model = replace(self, spec=self.spec.shared())
        kept = model.default_priors.keys() | model._term_names
        chosen = {n: prior for n, prior in self.spec.chosen.items() if n in kept}
        return model.changed(priors=chosen) if self.spec.chosen else model
