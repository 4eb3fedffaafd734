"""Format version 2. It is version 1 with more fields, kernels and manifolds.

A field that a file lacks has the value in `ABSENT`, which is what version 1 meant. The levels of
groupings, the columns of `scale=` and the noise's classes are made again from the stored curves.
The node {"manifold": null} of a product also has "scales": those of the parts in the chart. Aligned
curves have the variables `route` (node, ...) and `route_scales` (part).
"""

from typing import Any

from wgpfr_bayes.storage import version_1

ADDED: dict[str, dict[str, Any]] = {
    # The training rows' values of the columns in `concurrent`, as a table.
    "design": {"varying": None},
    # A Formula, also where the default chose it; and a Noise.
    "Specification": {"scale": None, "noise": None},
    "Noise": {"sd": None, "by": None, "robust": False},
    # Only modes, a smooth mean and robust noise read them.
    "Scales": {"persistence": 1.0, "bending": 0.0, "bursts": 0.0},
    "BSpline": {"smooth": False},
    "Phi": {"smooth": False},
}
KERNELS = version_1.KERNELS | {"Modes": ("rank",), "Pinned": ("columns", "name")}
# The default prior of the coefficients. `model/mean_prior.py` says what its arrays mean.
PRIORS = {"MeanPrior": ("loc", "rotation", "widths", "follow", "turn", "root")}
FIELDS = {
    name: (*old, *ADDED.get(name, ()))
    for name, old in (version_1.FIELDS | KERNELS | PRIORS).items()
}
ABSENT = version_1.ABSENT | ADDED
MANIFOLDS = version_1.MANIFOLDS | {
    "Circle": (),
    "Kendall3D": ("landmarks",),
    "Positive": ("dim",),
    "Product": ("parts", "scales"),
    "Simplex": ("parts", "zero"),
}
