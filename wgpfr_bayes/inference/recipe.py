"""From what the user asked for, and some curves, to the model that inference starts from."""

from dataclasses import dataclass, replace

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.defaults import default_model
from wgpfr_bayes.inference.initialise import starting_model
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.formula.design import Design
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.specification import Specification
from wgpfr_bayes.model.training import observed_curves


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that a `WGPFR` holds. `base` is a fit whose chart and design are kept."""

    spec: Specification
    base: State | None = None

    @classmethod
    def on_chart_of(cls, base: State, spec: Specification) -> "Recipe":
        fitted = base.model.spec
        same_formula = spec.formula.text.split() == fitted.formula.text.split()
        if not same_formula or spec.basis not in (None, fitted.basis):
            raise InputError(
                f"The chart in base= was made for the formula {fitted.formula.text!r} and "
                f"basis={fitted.basis!r}. Use the same here."
            )
        return cls(replace(spec, basis=fitted.basis), base)

    def start(self, curves: Curves) -> tuple[Design, Model, Observations]:
        spec, base, curves = self.spec, self.base, observed_curves(curves, warn=True)
        if base is None:
            design = Design.of(spec.formula, curves.rows)
            chart = None
        elif curves.manifold != base.curves.manifold:
            raise InputError(
                f"The fit in base= is on {base.curves.manifold!r}, but these curves are on "
                f"{curves.manifold!r}. Leave base= out."
            )
        else:
            base.require_in_range(curves.times)
            design, chart = base.design, base.model.chart
            if not _overlap(base.data, curves):
                chart = chart.on_other_curves()
        if spec.kernel is not None:
            return design, *starting_model(spec, curves, design, chart)
        return design, *default_model(spec, curves, design, chart)


def _overlap(data: Observations, curves: Curves) -> bool:
    points = {point.tobytes() for point in data.points}
    return bool(set(data.ids.tolist()) & set(curves.ids.tolist())) or any(
        point.tobytes() in points for point in curves.points
    )
