"""The model object, which joins data, model, inference and posterior."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import pandas as pd
from numpyro.distributions import Distribution

from wgpfr_bayes.arguments import checked_probability, one_of, whole_number
from wgpfr_bayes.chart.basis import Basis
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import ConvergenceWarning, DataWarning, InputError
from wgpfr_bayes.inference.alternating import fit_alternating
from wgpfr_bayes.inference.anchoring import Estimate
from wgpfr_bayes.inference.map import fit_map
from wgpfr_bayes.inference.recipe import Recipe
from wgpfr_bayes.inference.sampling import Sampling, anchored, checked_draws, fit_nuts
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.formula.parse import Formula
from wgpfr_bayes.model.kernels import Kernel, Noise
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.specification import Specification
from wgpfr_bayes.model.training import training_curves
from wgpfr_bayes.program import Program
from wgpfr_bayes.progress import stage
from wgpfr_bayes.results import arviz_bridge
from wgpfr_bayes.results.diagnose.convergence import shortfall
from wgpfr_bayes.results.diagnose.dependence import dependence
from wgpfr_bayes.results.fit import Fit, convergence_of, state_of
from wgpfr_bayes.results.idata import point_dataset
from wgpfr_bayes.results.prior_table import PriorTable
from wgpfr_bayes.results.replicates import further_groups
from wgpfr_bayes.runtime import precise


class WGPFR:
    """Wrapped Gaussian process functional regression.

    Curve m has the mean mu_m(t) = Exp(mu_0(t), u_m' beta(t)), and its points are
    Exp(mu_m(t), tau_m(t) + noise) for a Gaussian process tau_m.

    Args:
        formula: The design u_m. `concurrent(x)` is a column that changes along a curve, and
            `(1 | subject)` gives each subject a curve of its own.
        kernel: The covariance of tau_m, from `kernels`. The default keeps the parts of a
            rich kernel that the data need.
        basis: `BSpline`, `Fourier` or `Pointwise`, for beta. The default is chosen from the data.
        base: mu_0. "curve" is the Frechet mean curve and "point" one Frechet mean point. With a
            `Fit` of the same formula, its chart is kept fixed.
        pooling: The curves' hyperparameters are "shared", vary around common ones ("partial"), or
            are each curve's own ("none").
        residuals: "parallel" puts GPs on the residuals' principal axes in a transported frame. On
            spheres, "ambient" puts them on the embedding coordinates.
        priors: By name, NumPyro distributions, or numbers that fix a hyperparameter. Distances
            are in the metric's unit, which on the globe and for rotations is the radian, and length
            scales in the unit of time. A term's name takes a `Normal` in the unit of its effect,
            such as km. Or "flat".
        scale: A formula for the logarithm of the residuals' size. With the default kernel it is
            the factors of `formula`; "~ 1" gives all curves one size.
        noise: A `kernels.Noise` with known errors, a noise for each class of points, or Student-t
            errors. By default all points are equally good.
        uncertainty: With "checked", mean curves and effects are those of least squares, and their
            bands come from how the curves or subjects scatter, whatever the kernel. With "model"
            they are the posterior's own. `idata` is the model's posterior in both cases.
    """

    def __init__(
        self,
        formula: str = "~ 1",
        *,
        kernel: Kernel | None = None,
        basis: Basis | None = None,
        base: str | Fit = "curve",
        pooling: str = "shared",
        residuals: str = "parallel",
        priors: Mapping[str, Any] | str | None = None,
        scale: str | None = None,
        noise: Noise | None = None,
        uncertainty: str = "checked",
    ) -> None:
        _require_type("kernel", kernel, Kernel, "such as kernels.Matern32()")
        _require_type("basis", basis, Basis, "such as BSpline(10)")
        _require_type("noise", noise, Noise, "such as kernels.Noise(robust=True)")
        if not (isinstance(priors, str) and priors == "flat"):
            _require_type("priors", priors, Mapping, 'a dict by name, or "flat"')
        spec = Specification(
            Formula(formula),
            kernel,
            basis,
            "fixed" if isinstance(base, Fit) else one_of("base", base, ("curve", "point")),
            pooling,
            residuals,
            dict(priors) if isinstance(priors, Mapping) else priors,
            None if scale is None else Formula(scale),
            None if noise == Noise() else noise,
            uncertainty,
        )
        for each in filter(None, (spec.formula, spec.scale)):
            each.require_no_lost_power()
        self._recipe = (
            Recipe.on_chart_of(state_of(base), spec) if isinstance(base, Fit) else Recipe(spec)
        )

    def fit(
        self,
        curves: Curves,
        method: str = "nuts",
        *,
        chains: int = 4,
        draws: int | Literal["auto"] = "auto",
        warmup: int | None = None,
        seed: int = 0,
        progress: bool = True,
        target_accept: float | None = None,
        max_iterations: int | None = None,
    ) -> Fit:
        """Fit the model. A fit that has not converged gives a `ConvergenceWarning`.

        Curves that depend on each other in a way that the formula lacks give a `DataWarning`.

        Args:
            curves: The training data.
            method: "nuts" samples the posterior, "map" finds its mode, and "alternating" is the
                paper's maximum-likelihood estimator.
            chains: They run side by side on all cores.
            draws: Kept from each chain. "auto" goes on until R-hat is at most 1.01 and the bulk
                and tail effective sample sizes at least 500, or all chains together have 16,000.
            warmup: Iterations before those. By default 100, and 600 for harder posteriors.
            seed: One seed gives one result.
            progress: Show the stages of NUTS, and a bar while sampling, in a terminal or notebook.
            target_accept: The acceptance rate that NUTS aims at. Higher is slower and safer. Unless
                you set it or `warmup`, it rises by itself after divergences.
            max_iterations: For a point estimate. With "alternating", 0 keeps the least-squares
                start.
        """
        one_of("method", method, ("nuts", "map", "alternating"))
        sampling = Sampling(
            whole_number(chains, "chains", 1),
            checked_draws(draws),
            None if warmup is None else whole_number(warmup, "warmup", 0),
            whole_number(seed, "seed", 0),
            None if target_accept is None else checked_probability(target_accept, "target_accept"),
            bool(progress),
        )
        if max_iterations is not None:
            if method == "nuts":
                raise InputError("max_iterations is for point estimates. NUTS takes draws=.")
            whole_number(max_iterations, "max_iterations", int(method == "map"))
        recipe, spec = self._recipe, self._recipe.spec
        if method == "alternating":
            if spec.chosen or spec.robust or not all(latent.has_mode for latent in spec.latents):
                raise InputError(
                    "The alternating estimator maximises the likelihood alone, so it takes neither "
                    'priors nor partial pooling nor robust noise. Use method="map" or "nuts".'
                )
            recipe = replace(recipe, spec=replace(spec, priors="flat"))
        with precise():
            curves = training_curves(curves)
            task = "choosing the kernel" if spec.kernel is None else "finding the base curve"
            with stage(task, sampling.progress and method == "nuts"):
                design, model, data = recipe.start(curves)
            if method == "nuts":
                estimate = fit_nuts(
                    model, data, sampling, lambda so_far: shortfall(State(curves, design, so_far))
                )
            else:
                estimate = (fit_map if method == "map" else fit_alternating)(
                    model, data, max_iterations
                )
        fit = Fit(State(curves, design, estimate))
        for finding in dependence(state_of(fit)):
            warnings.warn(finding.message, DataWarning, stacklevel=2)
        if problems := convergence_of(fit).problems:
            message = " ".join(["The fit has not converged.", *problems])
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return fit

    def default_priors(self, curves: Curves, method: str = "nuts") -> dict[str, Distribution]:
        """The priors that these data would get, by name, in the units of `priors=`.

        "nuts" and "map" have the same. "program" gives those of `program`, whose default kernel has
        no modes.
        """
        one_of("method", method, ("nuts", "map", "program"))
        with precise():
            model = self._recipe.start(training_curves(curves))[1]
            return PriorTable(
                (self._of_program(model) if method == "program" else model).default_priors
            )

    def prior_predictive(self, curves: Curves, *, draws: int = 200, seed: int = 0) -> Any:
        """Draws from the prior, and curves from those, at these curves' times and covariates.

        Returns ArviZ's container, with the groups `prior`, `prior_predictive` and `observed_data`
        as `Fit.extend` gives them. `plots.predictive_check(model, curves)` draws the comparison.
        """
        state = unfitted(self, curves)
        with precise():
            groups = further_groups(state, ["prior", "prior_predictive"], draws, seed)
        return arviz_bridge.container(
            groups | {"observed_data": point_dataset(state, state.data.points)}
        )

    def program(self, curves: Curves, collapse: bool = False) -> Program:
        """The model on these curves' tangent data, as a NumPyro program without arguments.

        Args:
            curves: The training data.
            collapse: Integrate the coefficients out, which makes sampling far easier.
        """
        with precise():
            curves = training_curves(curves)
            design, model, data = self._recipe.start(curves)
            model = self._of_program(model)
            return Program(State(curves, design, anchored(model, data)), collapse)

    def _of_program(self, model: Model) -> Model:
        """Default modes are left out, since a general sampler would hardly mix with them."""
        model = model.changed(uncertainty="model")
        return model.without_modes() if self._recipe.spec.kernel is None else model

    def __repr__(self) -> str:
        defaults = {"base": "curve", "pooling": "shared", "residuals": "parallel"}
        defaults["uncertainty"] = "checked"
        given = [
            f", {name}={value.text if isinstance(value, Formula) else value!r}"
            for name, value in vars(self._recipe.spec).items()
            if name != "formula" and value != defaults.get(name)
        ]
        return f"WGPFR({self._recipe.spec.formula.text!r}{''.join(given)})"


def recipe_of(model: WGPFR) -> Recipe:
    """What a model holds, for the rest of the package."""
    return model._recipe


def unfitted(model: WGPFR, curves: Curves) -> State:
    """The least-squares chart with the kernel and the priors of a fit, and no draws."""
    with precise():
        curves = training_curves(curves)
        design, start, _ = model._recipe.start(curves)
    return State(curves, design, Estimate(start, "prior", {}, pd.DataFrame(), settled=False))


def least_squares(model: WGPFR, curves: Curves) -> State:
    """The checked mean curves and their errors, for which no kernel has to be fitted."""
    spec = replace(model._recipe.spec, kernel=Noise(), priors=None, pooling="shared")
    spec = replace(spec, scale=None, noise=None, residuals="parallel")
    with precise():
        design, start, _ = replace(model._recipe, spec=spec).start(curves)
    draws = {name: one[None, None] for name, one in start.structure.by_term(start.anchor).items()}
    return State(curves, design, Estimate(start, "map", draws, pd.DataFrame(), settled=True))


def from_recipe(recipe: Recipe) -> WGPFR:
    model = WGPFR()
    model._recipe = recipe
    return model


def _require_type(name: str, value: Any, kind: Any, example: str) -> None:
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{name}={value!r} is not valid. Give one {example}.")
