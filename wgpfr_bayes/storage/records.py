"""Which class holds each record of the file format. Loading builds these and no others.

The format names the fields, not the classes. If a class is renamed or rearranged, translate here.
"""

from typing import Any

import numpyro.distributions as dist

from wgpfr_bayes.chart.axes import Axes
from wgpfr_bayes.chart.basis import BSpline, Fourier, Phi, Pointwise
from wgpfr_bayes.chart.chart import Chart
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.base_curve import BaseCurve
from wgpfr_bayes.model import kernels
from wgpfr_bayes.model.formula.parse import Formula
from wgpfr_bayes.model.mean_prior import MeanPrior
from wgpfr_bayes.model.scales import Extent, Scales
from wgpfr_bayes.model.specification import Specification
from wgpfr_bayes.storage import version_1, version_2, version_3

CLASSES: dict[str, Any] = {
    "Specification": Specification,
    "Formula": Formula,
    "BSpline": BSpline,
    "Fourier": Fourier,
    "Pointwise": Pointwise,
    "Phi": Phi,
    "Chart": Chart,
    "BaseCurve": BaseCurve,
    "Axes": Axes,
    "Scales": Scales,
    "Extent": Extent,
    "MeanPrior": MeanPrior,
    **{name: getattr(kernels, name) for name in version_2.KERNELS},
    **{name: getattr(dist, name) for name in version_1.PRIORS},
}
_NAMES = {kind: name for name, kind in CLASSES.items()}
_ATTRIBUTES = {
    ("Scales", "mix"): "design_root",
    ("Envelope", "size"): "option",
    ("Periodic", "period"): "option",
}
"""The fields that an attribute of another name holds."""


def name_of(value: Any) -> str:
    if type(value) not in _NAMES:
        raise InputError(
            f"This fit holds a {type(value).__name__}, a class of your own, and a file holds no "
            "code. To save a fit, use the kernels and bases of wgpfr_bayes."
        )
    return _NAMES[type(value)]


def fields_of(name: str, value: Any) -> dict[str, Any]:
    """The fields that the format stores under this name, from the object that holds them."""
    return {
        field: getattr(value, _ATTRIBUTES.get((name, field), field))
        for field in version_3.FIELDS[name]
    }


def build(name: str, stored: dict[str, Any]) -> Any:
    """The inverse of `fields_of`."""
    fields = version_3.checked(name, stored)
    columns = fields.pop("columns", ())
    if name == "Scales":
        fields["design_root"] = fields.pop("mix")
    return CLASSES[name](*columns, **fields)
