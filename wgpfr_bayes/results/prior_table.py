"""A dict of priors that prints their parameters."""

import numpy as np
import pandas as pd
from numpyro.distributions import Distribution, LogNormal, MultivariateNormal

from wgpfr_bayes.model.mean_prior import MeanPrior
from wgpfr_bayes.results import display
from wgpfr_bayes.runtime import precise

TITLE = "Default priors, with distances in the metric's unit"
LISTED = 6


class PriorTable(dict[str, Distribution]):
    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        return "\n".join([TITLE, *(f"{n:{width}}  {described(p)}" for n, p in self.items())])

    def _repr_html_(self) -> str:
        return display.html(TITLE, pd.DataFrame({"": map(described, self.values())}, list(self)))


def described(prior: Distribution) -> str:
    """Such as `Gamma(concentration=2, rate=0.1)`. A list has an entry for each group of axes."""
    with precise():
        if isinstance(prior, MeanPrior):
            sd = np.median(np.sqrt(np.asarray(prior.variance)), axis=(0, 2))
            centre = "near the estimate" if prior.loc.any() else "0"
            return f"Normal({centre}, sd by term about {_numbers(sd)}), correlated along time"
        if isinstance(prior, MultivariateNormal):
            mean, sd = _numbers(prior.mean), _numbers(prior.variance**0.5)
            return f"MultivariateNormal(mean={mean}, sd={sd})"
        if isinstance(prior, LogNormal):
            return (
                f"LogNormal(loc=log({_numbers(np.exp(prior.loc))}), scale={_numbers(prior.scale)})"
            )
        parts = [f"{name}={_numbers(getattr(prior, name))}" for name in prior.arg_constraints]
    inner = [described(prior.base_dist)] if hasattr(prior, "base_dist") else []
    return f"{type(prior).__name__}({', '.join(inner + parts)})"


def _numbers(values: object) -> str:
    """Without the repeats of broadcasting."""
    array = np.asarray(values, dtype=float)
    while array.ndim and (array == array[0]).all():
        array = array[0]
    if array.size > LISTED:
        return f"{array.min():.3g} to {array.max():.3g}"
    return np.array2string(array, separator=", ", formatter={"all": "{:.3g}".format})
