"""The model as a NumPyro program, and its parts for a model of one's own."""

import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution
from numpyro.infer import MCMC

from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.data.time.retime import numeric_times
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.conditional import finish
from wgpfr_bayes.inference.plan import plan
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.distribution import TangentData, TangentGP
from wgpfr_bayes.model.kernels import Kernel, with_modes
from wgpfr_bayes.model.latents.latent import WEIGHTS
from wgpfr_bayes.model.modes import MODES
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import (
    Form,
    Treatment,
    as_kept,
    complete,
    latent_priors,
    sample_sites,
)
from wgpfr_bayes.results.external import DESIGN, is_unused, own_sites, read_sites
from wgpfr_bayes.results.fit import Fit
from wgpfr_bayes.runtime import precise
from wgpfr_bayes.shapes import Values


class Program:
    """What `WGPFR.program` returns: a NumPyro model, which needs no arguments.

    Its sample sites are those of `default_priors`, and the observed site `curves`. Partial pooling
    and `Modes` add `<name>_z`, and robust noise `point_weight_z`. A collapsed program has no
    `coefficients`, and with heavy tails it has `curve_weight`. For a model of your own, use
    `distribution`, `observed`, `design` and `basis`.
    """

    def __init__(self, state: State, collapse: bool) -> None:
        self._state, self._data = state, TangentData(state.model, state.data)
        if collapse:
            self._require_gaussian("Use collapse=False.")
        self._form = plan(state.model, None, "collapsed" if collapse else "joint").form
        self._last_use = _Use(self._form, own_design=False)

    def __call__(self, observe: bool = True) -> None:
        """With `observe=False` the site `curves` is drawn, as `Predictive` needs."""
        problem = jax.tree.map(jnp.asarray, self._data.problem)
        sites = latent_priors(problem, self._form)
        values = sample_sites(problem, self._form, lambda *site: jnp.asarray(numpyro.sample(*site)))
        for name in values.keys() - sites.keys():
            numpyro.deterministic(name, values[name])
        if self._form.coefficients is Treatment.SAMPLED:  # without terms, B is empty and no site
            values.setdefault(COEFFICIENTS, self._state.model.chart.coefficients)
        curves = self.distribution(values)
        if COEFFICIENTS not in values and self._form.coefficients is Treatment.INTEGRATED:
            means = cast(TangentGP, curves).given(self.observed)[1]
            numpyro.deterministic(COEFFICIENTS + "_mean", means[COEFFICIENTS])
        numpyro.sample("curves", curves, obs=self.observed if observe else None)

    @property
    def observed(self) -> Float[np.ndarray, "rows dim"]:
        """The tangent data z, with a row for each observation, by curve and then time."""
        return self._data.observed

    @property
    def design(self) -> Float[np.ndarray, "curves terms"]:
        """The design, in the order of `curves.ids` and `fit.terms`. A curve needs a point.

        A concurrent term has what multiplies its covariate, which without an interaction is 1.
        """
        return self._state.data.design.copy()

    def basis(self, times: Any) -> Float[np.ndarray, "times size"]:
        """The functions phi at these times, in which the coefficients are written."""
        return self._state.model.chart.phi(numeric_times(self._state.curves, times))

    def distribution(
        self, values: Mapping[str, Any], *, coefficients: Any = None, design: Any = None
    ) -> Distribution:
        """The distribution of `observed`, with `log_prob` and `sample`. Arguments may be traced.

        Args:
            values: The hyperparameters by name, but for those that `priors=` fixes.
            coefficients: B, as (coordinates, terms, basis functions). Without it, B is integrated
                out over its prior. With heavy tails, `values` then needs `curve_weight`.
            design: In place of `program.design`.
        """
        if jnp.result_type(float) != np.float64:
            warnings.warn(
                "The program runs in float32, in which GP likelihoods are often wrong. Call "
                "numpyro.enable_x64() first.",
                stacklevel=2,
            )
        if not isinstance(values, Mapping):
            raise InputError(f"values is a dict of hyperparameters, not {type(values).__name__}.")
        model, problem = self._state.model, self._data.problem
        values = {**values, **({} if coefficients is None else {COEFFICIENTS: coefficients})}
        if COEFFICIENTS not in values:
            self._require_gaussian("Pass coefficients=.")
        form = plan(model, None, "joint" if COEFFICIENTS in values else "collapsed").form
        if unused := [name for name in values if is_unused(name, model.structure)]:
            raise InputError(f"This model has no {unused}. See the arguments of WGPFR.")
        shapes = self._shapes(form, values)
        if COEFFICIENTS in values:
            shapes[COEFFICIENTS] = model.chart.coefficients.shape
        if lacking := [name for name in shapes if name not in values]:
            raise InputError(
                f"values lacks {lacking}. Give those of model.default_priors(curves)."
                + f" Sample {WEIGHTS} too, or pass coefficients=." * (WEIGHTS in lacking)
            )
        sites: Values = {name: _shaped(name, values[name], shape) for name, shape in shapes.items()}
        if design is not None and jnp.shape(design) != self._state.data.design.shape:
            raise InputError(
                f"design has the shape {jnp.shape(design)}. Give {self.design.shape}: a row for "
                "each curve that has a point, and a column for each term."
            )
        self._last_use = _Use(form, design is not None)
        design = None if design is None else jnp.asarray(design, dtype=float)
        return TangentGP(self._data, complete(problem, sites), design)

    @property
    def initial_values(self) -> dict[str, np.ndarray]:
        """A start near the mode, for `numpyro.infer.init_to_value(values=...)`."""
        mode, shapes = self._state.estimate.last_draw, self._shapes(self._form)
        mode |= {
            m.site: m.start(np.random.default_rng(0)) for m in self._state.model.structure.modes
        }
        return {n: np.broadcast_to(mode[n], s).copy() for n, s in shapes.items() if n in mode}

    def to_fit(self, draws: Any, seed: int = 0) -> Fit:
        """Make a `Fit` of a finished `MCMC`, or of a dict of draws of the sample sites.

        Arrays start with an axis of draws, or with chains and draws. If B was integrated out, it is
        drawn from its exact conditional with `seed`; a design of your own must then be among the
        draws as `design`. Other sites of your own are kept. A dict without two or more chains, such
        as the draws of SVI, gets no verdict on convergence.
        """
        stats, leading = Values(), None
        if isinstance(draws, MCMC):
            fields = draws.get_extra_fields(group_by_chain=True)
            stats = {n: np.asarray(fields[n]) for n in ("diverging", "energy") if n in fields}
            draws = draws.get_samples(group_by_chain=True)
            leading = jax.tree.leaves(draws)[0].shape[:2]
        model, (form, own_design) = self._state.model, self._last_use
        if not model.spec.rank and {MODES, MODES + "_sd"} <= set(draws):  # those of a default fit
            rank = np.shape(draws[MODES + "_sd"])[-1]
            model = model.changed(kernel=with_modes(cast(Kernel, model.spec.kernel), rank))
            estimate = replace(self._state.estimate, model=model)
            return Program(replace(self._state, estimate=estimate), False).to_fit(draws, seed)
        if COEFFICIENTS in draws and model.chart.coefficients.size:
            form = plan(model, None, "joint").form
        shapes = self._shapes(form, draws)
        own_design |= np.shape(draws.get(DESIGN, 0))[-2:] == self.design.shape
        if own_design and (COEFFICIENTS not in shapes or model.further):
            shapes[DESIGN] = self.design.shape
        values, leading = read_sites(draws, shapes, leading)
        with precise():
            keys = jax.random.split(jax.random.key(seed), math.prod(leading))
            full = jax.device_get(_finished(self._data, values, keys))
        full |= own_sites(draws, model.structure, leading)
        chains = (1, *leading)[-2:]
        full = {name: value.reshape(*chains, *value.shape[1:]) for name, value in full.items()}
        estimate = replace(self._state.estimate, method="external", draws=full, stats=stats)
        return Fit(State(self._state.curves, self._state.design, estimate))

    def _shapes(self, form: Form, offered: Collection[str] = ()) -> dict[str, tuple[int, ...]]:
        """Of the form's sample sites, and of any fixed hyperparameters or weights on offer."""
        problem = self._data.problem
        known = problem.structure.names.intersection(offered)
        optional = problem.shapes | {WEIGHTS: problem.sizes.shape}
        with jax.enable_x64(True):
            shapes = {name: prior.shape() for name, prior in latent_priors(problem, form).items()}
        for each in problem.structure.modes:
            if each.name in known and each.site not in known:
                shapes[each.name] = each.shape
                del shapes[each.site]
        return shapes | {name: shape for name, shape in optional.items() if name in known}

    def _require_gaussian(self, remedy: str) -> None:
        if self._state.model.gaussian is None:
            raise InputError(
                "Only a Gaussian prior that is the same for each coordinate lets the coefficients "
                f"be integrated out. {remedy}"
            )


class _Use(NamedTuple):
    """How the latest model used the distribution, which tells `to_fit` what its draws must hold."""

    form: Form
    own_design: bool


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    try:
        return jnp.broadcast_to(jnp.asarray(value, dtype=float), shape)
    except (ValueError, TypeError):
        raise InputError(
            f"{name!r} must be numbers of the shape {shape}, but has {np.shape(value)}."
        ) from None


def _finished(data: TangentData, values: Values, keys: Array) -> Values:
    """Whole draws from those of the sites, which may include a design."""

    def with_design(each: tuple[Values, Array]) -> Values:
        sites = dict(each[0])
        problem = data.at_zero(data.observed, sites.pop(DESIGN))
        return as_kept(problem, finish(problem.around(data.problem.anchor_by_term), sites, each[1]))

    if DESIGN in values:
        return jax.lax.map(with_design, (values, keys))
    return _with_one_design(data.problem, values, keys)


@compiled(LARGE)
def _with_one_design(problem: Problem, values: Values, keys: Array) -> Values:
    return jax.lax.map(lambda each: as_kept(problem, finish(problem, *each)), (values, keys))
