"""The default model: a rich one, less the parts that the data do not need.

    HeavyTailed(Matern52 * Envelope * Pinned + a finer Matern32 * Envelope + Constant + Linear)

It has a scale for each of the formula's factors, and modes if they help on held-out curves. A part
goes if the model without it has the lower BIC. So two models trade places only where they fit
equally well.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from wgpfr_bayes.chart.chart import Chart
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.initialise import starting_model
from wgpfr_bayes.inference.pruning import FINE, PARTS, SMOOTH, pruned
from wgpfr_bayes.model.formula.coding import Coding
from wgpfr_bayes.model.formula.design import Design
from wgpfr_bayes.model.formula.parse import Formula, quoted
from wgpfr_bayes.model.kernels import (
    Constant,
    Envelope,
    HeavyTailed,
    Kernel,
    Linear,
    Matern12,
    Matern32,
    Matern52,
    Modes,
    Pinned,
)
from wgpfr_bayes.model.latents.point_noise import BURSTY
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.modes import MODES
from wgpfr_bayes.model.specification import Specification

MOST_CLASSES = 8
"""A factor with more levels gets no default scales."""
MOST_MODES, CURVES_PER_MODE, NUMBERS_PER_CURVE = 8, 16, 3
"""Each mode needs so many curves beyond the terms, and one for every few of its coefficients."""
MODE_BLOCK = 640
"""The most coefficients that default modes may tie together."""
TOGETHER = 0.3
"""Curves leave from one place if their spread at the start is below this share of the usual one."""
SAMPLE_CURVES = 400
"""Of more independent curves, about so many choose the model."""


def default_model(
    spec: Specification, curves: Curves, design: Design, chart: Chart | None
) -> tuple[Model, Observations]:
    """As `starting_model`, for a `spec` without a kernel.

    The parts are chosen under the default priors. One that the user's priors name stays.
    """
    if spec.flat or spec.pooling != "shared":
        return starting_model(replace(spec, kernel=Matern32()), curves, design, chart)
    start = replace(spec, kernel=Matern32(), scale=spec.scale or _by_factors(design, curves))
    model, data = starting_model(start, curves, design, chart)
    # Curves that move in bursts are not smooth, and noise= should not be asked to make them so.
    bursts = spec.noise is not None and model.scales.bursts > BURSTY
    offered = set(PARTS) - ({FINE, "fine envelope"} if bursts else set())
    # A curve's weight would scale its known errors, or follow how still it keeps in a pause.
    # That of a flat curve would grow without bound.
    if spec.known_errors or curves.aligned or data.flat(curves.manifold).any():
        offered.remove("tails")
    if spec.scale or not start.scale:
        offered.remove("scale")

    if rank := _rank(model, data):
        offered.add(MODES)
    elif not _leave_together(model, data):
        offered.remove("pin")

    step = 1 if model.further else -(-len(data.ids) // SAMPLE_CURVES)
    sample = data.select(np.random.default_rng(0).permutation(len(data.ids)) % step == 0)
    rich = model.changed(kernel=_kernel(offered, bursts, rank), priors=None)
    kept, hint, modes = pruned(rich, sample, offered)

    named = {part for part in offered - {SMOOTH, MODES} if spec.chosen.keys() & set(PARTS[part])}
    kept |= named | ({SMOOTH} if FINE in named else set())
    kernel = _kernel(kept, bursts, 0 if modes is None else len(modes))
    final = replace(spec, kernel=kernel, scale=start.scale if "scale" in kept else spec.scale)
    coding = Coding(design, final, curves)
    model = replace(model, spec=final, coding=coding, hint=hint, estimated_modes=modes)
    return model, model.coding.observations(curves, model.covariance.columns)


def _kernel(parts: set[str], bursts: bool, rank: int) -> Kernel:
    kernel: Kernel = Matern12() if bursts else Matern52() if SMOOTH in parts else Matern32()
    if "envelope" in parts:
        kernel *= Envelope()
    if "pin" in parts:
        kernel *= Pinned()
    if parts >= {SMOOTH, FINE}:
        fine = Matern32(name="fine")
        kernel += fine * Envelope(name="fine") if "fine envelope" in parts else fine
    if "level" in parts:
        kernel += Constant()
    if "pace" in parts:
        kernel += Linear()
    if MODES in parts:
        kernel += Modes(rank)
    return HeavyTailed(kernel) if "tails" in parts else kernel


def _leave_together(model: Model, data: Observations) -> bool:
    """If not, a pin helps only beside modes. Alone it mimics an envelope, and samples slowly."""
    squares = np.sum(model.chart.to_tangent(data) ** 2, axis=1)
    first = data.times <= model.chart.span[0] + 0.01 * np.ptp(model.chart.span)
    return bool(squares[first].mean() < TOGETHER**2 * squares.mean())


def _rank(model: Model, data: Observations) -> int:
    """The number of modes that these curves could determine, if they are independent."""
    curves, terms = data.design.shape
    numbers = model.chart.manifold.dim * model.chart.phi.size
    independent = model.channels.on_axes and model.gaussian and not model.further
    if not independent or numbers * max(terms, 1) > MODE_BLOCK:
        return 0
    needed = max(CURVES_PER_MODE, numbers / NUMBERS_PER_CURVE)
    return int(np.clip((curves - terms) // needed, 0, MOST_MODES))


def _by_factors(design: Design, curves: Curves) -> Formula | None:
    """The formula's factors, but for any that has one level here or that the others determine."""
    table, parts = curves.rows.per_curve(design.categories), list[str]()
    for name in table.columns[table.nunique() <= MOST_CLASSES]:
        plain = name not in design.factor_columns or table[name].dtype.kind in "OU"
        part = quoted(name) if plain else f"C({quoted(name)})"
        with suppress(InputError):
            parts += [part] * bool(Design(Formula(" + ".join([*parts, part])), table).terms)
    return Formula("~ " + " + ".join(parts)) if parts else None
