"""The density of whitened values, on NumPy or JAX arrays."""

from typing import Any

import jax.scipy.special
import numpy as np
import scipy.special

from wgpfr_bayes.geometry.arrays import namespace


def log_kernel(squares: Any, sizes: Any, tails: Any | None) -> Any:
    """The log density of `sizes` values with this sum of squares: Gaussian, or Student-t."""
    if tails is None:
        return -0.5 * (squares + sizes * np.log(2 * np.pi))
    xp = namespace(squares, sizes, tails)
    log_gamma = scipy.special.gammaln if xp is np else jax.scipy.special.gammaln
    total = (tails + sizes) / 2
    constant = log_gamma(total) - log_gamma(tails / 2) - sizes / 2 * xp.log(np.pi * tails)
    return constant - total * xp.log1p(squares / tails)
