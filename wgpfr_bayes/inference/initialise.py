"""The model before any fitting: the paper's steps 1 and 2, and the scales that follow."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpyro.distributions import Distribution
from scipy.sparse import csr_array

from wgpfr_bayes.chart.basis import Basis, BSpline, Phi, place_basis
from wgpfr_bayes.chart.chart import Chart
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.chart.product_axes import axes_on
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold, Product
from wgpfr_bayes.geometry.base_curve import BaseCurve
from wgpfr_bayes.geometry.mean_curve import mean_curve, mean_point
from wgpfr_bayes.geometry.product import Part
from wgpfr_bayes.inference.smooth_mean import refined, smooth_prior
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.formula.coding import Coding
from wgpfr_bayes.model.formula.design import Design
from wgpfr_bayes.model.mean_prior import MeanPrior, default_prior
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.nesting import MAX_COEFFICIENTS
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.process.process import choose_solver, require_room
from wgpfr_bayes.model.scales import Scales, design_root
from wgpfr_bayes.model.specification import Specification

MAX_DIMENSION = 2000


def starting_model(
    spec: Specification, curves: Curves, design: Design, chart: Chart | None
) -> tuple[Model, Observations]:
    """From curves without missing points. A `chart` is kept, and otherwise one is estimated."""
    manifold = curves.manifold
    if manifold.dim > MAX_DIMENSION:
        raise InputError(
            f"{manifold!r} has dimension {manifold.dim}, above the limit of {MAX_DIMENSION}. "
            "Use fewer landmarks or channels."
        )
    assert spec.kernel is not None
    covariance, channels = Covariance.of(spec.kernel), spec.channels
    smooth = isinstance(spec.basis, BSpline) and bool(spec.basis.smooth) and chart is None
    width = channels.row_width(manifold, bool(design.formula.further or spec.rank or smooth))
    coding = Coding(design, spec, curves)
    data = coding.observations(curves, covariance.columns)
    coding.require_sound(data)
    # The layout checks again with the basis. Here the refusal does not wait for the chart.
    solver = choose_solver(covariance, channels.on_axes)
    require_room(solver, width, int(data.lengths.max()), "points", "Use curves.resample()")
    if smooth and spec.flat:
        raise InputError('A smooth basis is a prior, and priors="flat" has none. Give it a size.')
    chart = chart or _chart(spec, manifold, data, design)
    if spec.known_errors:  # axes that share a GP must see the same known error
        chart = replace(chart, axes=replace(chart.axes, scale=np.ones(manifold.dim)))
    if design.intercept.any():
        _require_variation(data, chart.phi, design.terms)
    on_chart, defaults = channels.of(chart), dict[str, Distribution]()
    scales = Scales.of(chart, data, covariance.columns, on_chart.spread)
    if design.terms and chart.phi.smooth and on_chart.on_axes:
        prior, coefficients = smooth_prior(chart, on_chart, scales, data, design.intercept)
        defaults[COEFFICIENTS] = prior
        if spec.base != "fixed":
            chart = replace(chart, coefficients=coefficients)
            scales = Scales.of(chart, data, covariance.columns, on_chart.spread)
        # With less noise, the rounding in the data's precision would outweigh the prior's.
        least = 1e-6 * np.linalg.norm(prior.root, 2) * scales.spread
        scales = replace(scales, floor=np.maximum(scales.floor, least))
    elif design.terms:
        defaults[COEFFICIENTS] = default_prior(chart, on_chart, scales, data)
    model = Model(spec, chart, scales, coding, defaults)
    if spec.rank and model.block_size * max(len(design.terms), 1) > MAX_COEFFICIENTS:
        raise InputError(
            f"Modes() ties all coordinates together, so dimension times terms times basis "
            f"functions may be at most {MAX_COEFFICIENTS}. Use a smaller basis, or leave it out."
        )
    return model, data


def _chart(spec: Specification, manifold: Manifold, data: Observations, design: Design) -> Chart:
    """A smooth basis without a size gains the knots that the data need."""

    def on(basis: Basis) -> Chart:
        phi = place_basis(basis, data.times, data.index)
        return _least_squares_chart(spec, manifold, data, phi)

    basis = spec.basis or BSpline(smooth=_is_smooth_by_default(spec, data))
    chart = on(basis)
    if basis != BSpline() or not (chart.phi.smooth and design.terms):
        return chart
    phi, size = refined(chart, data, design.intercept), _size_of_prior(spec)
    if size not in (None, phi.size):
        return on(BSpline(size, smooth=True))
    return chart if phi is chart.phi else _least_squares_chart(spec, manifold, data, phi)


def _is_smooth_by_default(spec: Specification, data: Observations) -> bool:
    """Not if the user has a prior that was made for a plain basis."""
    if spec.flat or not spec.channels.on_axes or not data.design.size:
        return False
    if isinstance(spec.chosen.get(COEFFICIENTS), MeanPrior | None):
        return True
    plain = place_basis(BSpline(smooth=False), data.times, data.index)
    return _size_of_prior(spec) not in (None, plain.size)


def _size_of_prior(spec: Specification) -> int | None:
    """That of the smooth basis which the user's prior of B would fit, if it has one."""
    prior = spec.chosen.get(COEFFICIENTS)
    shape = prior.shape() if isinstance(prior, Distribution) else ()
    return shape[-1] if shape and shape[-1] >= 4 else None


def _require_variation(data: Observations, phi: Phi, terms: tuple[str, ...]) -> None:
    """A concurrent covariate that all curves share is a function of time, as the intercept is."""
    inverse = np.unique(data.times, return_inverse=True)[1]
    for k in range(1, data.factors.shape[1]):
        values = data.factors[:, k]
        by_time = (np.bincount(inverse, values) / np.bincount(inverse))[inverse]
        basis = phi(data.times)
        fitted = [basis @ np.linalg.lstsq(basis, values)[0]]
        fitted += [by_time] * bool(2 * inverse.max() < len(inverse))
        if any(np.abs(values - each).max() <= 1e-9 * np.ptp(values) for each in fitted):
            raise InputError(
                f"{terms[list(data.factor_of).index(k)]} is the same function of time on every "
                "curve, so its effect cannot be told from the mean curve. Take it out."
            )


def _least_squares_chart(
    spec: Specification, manifold: Manifold, data: Observations, phi: Phi
) -> Chart:
    terms = data.design.shape[1]
    if phi.size * max(terms, 1) > MAX_COEFFICIENTS:
        most = max(MAX_COEFFICIENTS // max(terms, 1), 1)
        raise InputError(
            f"{terms} terms times {phi.size} basis functions is above the limit of "
            f"{MAX_COEFFICIENTS}. Use a smaller basis, at most BSpline({most}), or fewer terms. "
            "A factor with many levels is better written as a grouping, (1 | factor)."
        )
    if isinstance(manifold, Product):
        manifold = Product(manifold.parts, [_spread(spec, p, phi, data) for p in manifold.layout])
    base, coefficients, regressors, residuals = _least_squares(spec, manifold, phi, data)
    span = float(data.times.min()), float(data.times.max())
    axes = axes_on(
        manifold, regressors, residuals, data.index, data.subjects, may_mix=not spec.known_errors
    )
    return Chart(base, coefficients, axes, span)


def _spread(spec: Specification, part: Part, phi: Phi, data: Observations) -> float:
    """The root mean square of a part's residuals. If they are mere rounding, its points' size."""
    own = replace(data, points=part.of(data.points))
    spread = float(np.sqrt(np.mean(_least_squares(spec, part.manifold, phi, own)[-1] ** 2)))
    magnitude = part.manifold._magnitude(own.points)
    return spread if spread > 1e-8 * magnitude else magnitude


def _least_squares(
    spec: Specification, manifold: Manifold, phi: Phi, data: Observations
) -> tuple[BaseCurve, np.ndarray, csr_array, Float[np.ndarray, "rows dim"]]:
    """The base curve, B, the regressors and the residuals."""
    ridge, terms = phi.ridge(len(data.times)), data.design.shape[1]
    if spec.base == "point":
        base = mean_point(manifold, phi, phi.nodes, data.points)
    else:
        base = mean_curve(manifold, phi, phi.nodes, data.times, data.points, phi.period, ridge)
    on_base = base.at(data.times)
    inverse_root = np.linalg.inv(design_root(data.settings))
    regressors = data.regressors(phi, inverse_root)
    gram = (regressors.T @ regressors).toarray() + np.kron(np.eye(terms), ridge)
    inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)
    if spec.flat and terms and np.linalg.matrix_rank(gram, rtol=1e-10, hermitian=True) < len(gram):
        raise InputError(
            "Without priors the mean is not determined, because some group of curves has too few "
            "points over part of the time range. Use a smaller basis, or the default priors."
        )
    orthogonal = inverse @ (regressors.T @ on_base.log_along(data.points, data.index))
    residuals = on_base.moved(regressors @ orthogonal).log_along(data.points, data.index)
    coefficients = inverse_root @ orthogonal.T.reshape(manifold.dim, terms, phi.size)
    return base, coefficients, regressors, residuals
