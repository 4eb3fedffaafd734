"""The default kernel and scale, which are as rich as the data can support."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.anchoring import Estimate
from wgpfr_bayes.inference.map import rough_mode
from wgpfr_bayes.model.formula.design import Design
from wgpfr_bayes.model.formula.parse import Formula, quoted
from wgpfr_bayes.model.kernels import (
    Envelope,
    HeavyTailed,
    Kernel,
    Matern12,
    Matern32,
    Matern52,
    Pinned,
    SquaredExponential,
    with_modes,
)
from wgpfr_bayes.model.latents.point_noise import BURSTY
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.nesting import outer_grouping
from wgpfr_bayes.model.problem import layout_of
from wgpfr_bayes.model.specification import Specification

ENVELOPE_CURVES, RICH_CURVES = 5, 10
"""An envelope, and then heavy tails and scales, need this many more curves than terms."""
FEWEST_POINTS, LONG_ENOUGH, DENSE_POINTS = 6, 40, 60
"""Median lengths: for an envelope, for a second scale, and the most for a dense solver."""
QUIET = 0.05
"""With a roughness below this share of their spread, even short curves show how smooth they are."""
TOGETHER = 0.15
"""Curves leave from one place if they start within this share of their usual distance."""
APART = 3.0
"""Length scales closer than this ratio trade places, and the chains would not mix."""
MOST_CLASSES = 8
"""A factor with more levels gets no default scales."""
MODE_CURVES = 20
"""Modes need this many more curves than terms."""
CURVES_PER_MODE = 16
MODE_NUMBERS, MODE_BLOCK = 160, 640
"""The most coefficients of one default mode, and of all terms that are solved with them."""
MODE_WORK = 5e6
"""The most that the basis may add to a pass over the data. Modes bring it into every gradient."""


def with_defaults(spec: Specification, curves: Curves, design: Design) -> Specification:
    """Matern 3/2, with as many extras as the data can determine."""
    if spec.flat or spec.pooling != "shared":
        return replace(spec, kernel=Matern32())
    spare, points = len(curves) - len(design.terms), np.median(np.bincount(curves.index))
    kernel: Kernel = Matern32()
    if spare >= ENVELOPE_CURVES and points >= FEWEST_POINTS:
        kernel = HeavyTailed(kernel * Envelope()) if spare >= RICH_CURVES else kernel * Envelope()
    scale = spec.scale or (_by_factors(design, curves) if spare >= RICH_CURVES else None)
    return replace(spec, kernel=kernel, scale=scale)


def _by_factors(design: Design, curves: Curves) -> Formula | None:
    """The formula's factors, but for any that has one level here or that the others determine."""
    table, parts = curves.rows.per_curve(design.categories), list[str]()
    for name in table.columns[table.nunique() <= MOST_CLASSES]:
        plain = name not in design.factor_columns or table[name].dtype.kind in "OU"
        part = quoted(name) if plain else f"C({quoted(name)})"
        with suppress(InputError):
            parts += [part] * bool(Design(Formula(" + ".join([*parts, part])), table).terms)
    return Formula("~ " + " + ".join(parts)) if parts else None


def with_default_modes(model: Model, data: Observations) -> Model:
    """Where there are curves enough to learn them, and they do not cost too much."""
    kernel, (curves, terms) = model.spec.kernel, data.design.shape
    numbers = model.chart.manifold.dim * model.chart.phi.size
    if not (isinstance(kernel, HeavyTailed) and model.channels.on_axes and model.gaussian):
        return model
    columns = max(terms, outer_grouping(data)[2] if model.further else 1)
    if curves - terms < MODE_CURVES or numbers > MODE_NUMBERS or numbers * columns > MODE_BLOCK:
        return model
    layout = layout_of(model, data)
    if layout.work_collapsed - layout.work_given_coefficients > MODE_WORK:
        return model
    return model.changed(kernel=with_modes(kernel, int(np.clip(curves // CURVES_PER_MODE, 2, 8))))


def with_best_kernel(model: Model, data: Observations, nuts: bool) -> Model:
    """The model with the candidate that BIC prefers.

    The choice is made under the default priors, so that the user's own cannot change the names.
    But a prior for the second scale asks for that scale. The layout is that of the fit which
    follows, so that it shares their compiled code.
    """
    first, points, scales = model.spec.kernel, np.median(data.lengths), model.scales
    heavy, quiet = isinstance(first, HeavyTailed), (scales.roughness < QUIET * scales.spread).any()
    if isinstance(first, Matern32):
        return model
    shape = Envelope() * Pinned() if _leave_together(model, data) else Envelope()
    # Curves that move in bursts are not smooth, and noise= should not be asked to make them so.
    rough = model.spec.noise is not None and scales.bursts > BURSTY
    if rough or not (quiet or points >= LONG_ENOUGH):
        inner = (Matern12() if rough else Matern32()) * shape
        return model.changed(kernel=HeavyTailed(inner) if heavy else inner)

    def fitted(start: Model, inner: Kernel) -> Estimate:
        kernel = HeavyTailed(inner) if heavy else inner
        candidate = replace(start, hint=None).changed(kernel=kernel, priors=None)
        return rough_mode(candidate, layout_of(candidate, data, rounded=not nuts))

    def score(estimate: Estimate) -> float:
        count = sum(value.size for value in estimate.draws.values())
        values = len(data.times) * model.chart.manifold.dim
        return estimate.stats["lp"].item() - count / 2 * np.log(values)

    plain = fitted(model, Matern32() * shape)
    candidates = [plain, fitted(plain.model, Matern52() * shape)]
    if score(candidates[1]) > score(plain) and data.lengths.max() <= DENSE_POINTS:
        candidates.append(fitted(plain.model, SquaredExponential() * shape))
    if heavy and points >= LONG_ENOUGH:
        fine = Matern32(name="fine") * Envelope(name="fine")
        two = fitted(plain.model, Matern32() * shape + fine)
        if any(name.startswith("fine_") for name in model.spec.chosen):
            candidates = [two]
        elif (two.draws["length_scale"] > APART * two.draws["fine_length_scale"]).all():
            candidates.append(two)
    return max(candidates, key=score).model.changed(priors=model.spec.priors)


def _leave_together(model: Model, data: Observations) -> bool:
    squares = np.sum(model.chart.to_tangent(data) ** 2, axis=1)
    first = data.times <= model.chart.span[0] + 1e-3 * np.ptp(model.chart.span)
    enough = len(np.unique(data.index[first])) >= len(data.ids) / 2
    return bool(enough and squares[first].mean() < TOGETHER**2 * squares.mean())
