"""The default kernel's second Matern scale, for data that show one."""

from dataclasses import replace

import numpy as np

from wgpfr_bayes.inference.map import rough_mode
from wgpfr_bayes.model import kernels
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.problem import layout_of
from wgpfr_bayes.model.specification import Observations

LONG_ENOUGH = 40
"""The median number of points from which a curve can resolve two scales."""
APART = 3.0
"""Length scales closer than this ratio trade places, and the chains would not mix."""


def with_second_scale(model: Model, data: Observations) -> Model:
    """The model with a finer Matern added, if BIC prefers that and the scales lie apart.

    The choice is made under the default priors, so that the user's own cannot change the names.
    """
    kernel = model.spec.kernel
    if not isinstance(kernel, kernels.HeavyTailed) or np.median(data.lengths) < LONG_ENOUGH:
        return model
    plain = replace(model, spec=replace(model.spec, priors=None))
    one = rough_mode(plain, layout_of(plain, data))
    fine = kernels.Matern32(name="fine") * kernels.Envelope(name="fine")
    kernel = kernels.HeavyTailed(kernel.kernel + fine)
    spec = replace(plain.spec, kernel=kernel)
    rich = replace(one.model, spec=spec, covariance=Covariance.of(kernel), hint=None)
    two = rough_mode(rich, layout_of(rich, data))

    added = sum(value.size for name, value in two.draws.items() if name not in one.draws)
    gain = (two.stats["lp"] - one.stats["lp"]).item()
    penalty = added / 2 * np.log(len(data.times) * model.chart.manifold.dim)
    apart = (two.draws["length_scale"] > APART * two.draws["fine_length_scale"]).all()
    best = (two if gain > penalty and apart else one).model
    return replace(best, spec=replace(best.spec, priors=model.spec.priors))
