"""Format version 1, from release 0.1.0.

The file is netCDF-4, and `docs/saving.md` lists its groups.

The group `wgpfr_curves` has the variables `times` (row), `points` (row, ...), `origins` (curve),
`scales` (curve), and `column_<k>` (row) for each column of the table. Its attribute `curves` is
JSON, with `manifold`, `schema` (see `ROLES`), `notes`, maybe `guesses`, and the number of
`columns`.

The group `wgpfr_model` has the attribute `tree`, which is JSON. Each object in it is one of:

    {"array": k}                          the variable `array_<k>`
    {"tuple": [...]}
    {"dict": [[key, value], ...]}
    {"manifold": null}                    the curves' manifold
    {"table": [...], "names": [...]}      the index and then the columns
    {"class": name, "arguments": dict}    one of `RECORDS`, `KERNELS` or `PRIORS`

The tree's root is the dict `PARTS["fit"]`.
"""

from typing import Any

Fields = dict[str, tuple[str, ...]]

PARTS: Fields = {
    # The last three name the variables of `posterior` and `sample_stats`, and further groups.
    "fit": ("model", "design", "estimate", "draws", "stats", "more_groups"),
    # `saved_defaults` are the default priors by name. `hint` is values near the mode, or null.
    "model": ("spec", "chart", "scales", "saved_defaults", "hint"),
    # `table` has the covariates of each curve, and gives `matrix` (curves, terms).
    "design": ("table", "terms", "matrix"),
    "estimate": ("method", "trace", "settled"),
}
"""Plain dicts, and their keys."""

RECORDS: Fields = {
    # The arguments of `WGPFR`. `base` is "fixed" for the chart of another fit.
    "Specification": ("formula", "kernel", "basis", "base", "pooling", "residuals", "priors"),
    "Formula": ("text",),
    "BSpline": ("size",),
    "Fourier": ("size", "period"),
    "Pointwise": (),
    # A basis on the time axis: Fourier if it has a period, and otherwise B-splines.
    "Phi": ("size", "breaks", "degree", "period"),
    # `coefficients` (dim, terms, basis) anchor the curves. `span` is the first and last time.
    "Chart": ("base", "coefficients", "axes", "span"),
    # The geodesic polygon through `points` at the times `nodes`, bent by the Phi `functions`.
    "BaseCurve": ("manifold", "functions", "nodes", "points", "coefficients", "period"),
    # `rotation` (dim, dim) has the axes as columns. `scale` is by axis, the inflations by group.
    "Axes": ("rotation", "leading", "scale", "inflation", "noise_inflation"),
    # `extents` has an Extent for each functional covariate, and for time under null.
    "Scales": ("spread", "roughness", "reach", "extents", "mix"),
    "Extent": ("origin", "width"),
}

KERNELS: Fields = {
    "Combination": ("left", "operator", "right"),
    "HeavyTailed": ("kernel",),
    "Noise": (),
    "Constant": ("columns", "name"),
    "Envelope": ("columns", "name", "size"),
    "Linear": ("columns", "name"),
    "Matern12": ("columns", "name"),
    "Matern32": ("columns", "name"),
    "Matern52": ("columns", "name"),
    "Periodic": ("columns", "name", "period"),
    "SquaredExponential": ("columns", "name"),
}

PRIORS: Fields = {
    "Beta": ("concentration1", "concentration0"),
    "Cauchy": ("loc", "scale"),
    "Chi2": ("df",),
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "Gumbel": ("loc", "scale"),
    "HalfCauchy": ("scale",),
    "HalfNormal": ("scale",),
    "InverseGamma": ("concentration", "rate"),
    "Laplace": ("loc", "scale"),
    "LogNormal": ("loc", "scale"),
    "LogUniform": ("low", "high"),
    "Logistic": ("loc", "scale"),
    "MatrixNormal": ("loc", "scale_tril_row", "scale_tril_column"),
    "MultivariateNormal": ("loc", "scale_tril"),
    "MultivariateStudentT": ("df", "loc", "scale_tril"),
    "Normal": ("loc", "scale"),
    "Pareto": ("scale", "alpha"),
    "SoftLaplace": ("loc", "scale"),
    "StudentT": ("df", "loc", "scale"),
    "Uniform": ("low", "high"),
    "Weibull": ("scale", "concentration"),
    "ExpandedDistribution": ("base_dist", "batch_shape"),
    "FoldedDistribution": ("base_dist",),
    "Independent": ("base_dist", "reinterpreted_batch_ndims"),
    "LeftTruncatedDistribution": ("base_dist", "low"),
    "LeftTruncatedGamma": ("base_dist", "low"),
    "RightTruncatedDistribution": ("base_dist", "high"),
    "RightTruncatedGamma": ("base_dist", "high"),
    "TwoSidedTruncatedDistribution": ("base_dist", "low", "high"),
    "TwoSidedTruncatedGamma": ("base_dist", "low", "high"),
}
"""NumPyro's classes, and the attributes that are also their arguments."""

ABSENT: dict[str, dict[str, Any]] = {"model": {"hint": None}, "Axes": {"noise_inflation": 1.0}}
"""Fields that a file may lack, and what they then are."""

ROLES = ("curve", "time", "point", "time_unit", "clock", "dated", "origin", "duration")
"""The roles of the table's columns, and how its clock becomes the model's time."""

MANIFOLDS: Fields = {
    "Euclidean": ("dim",),
    "Globe": (),
    "Kendall": ("landmarks",),
    "SO3": (),
    "SPD": ("size", "metric"),
    "Sphere": ("dim",),
}
"""The built-in ones, and the settings that make them. All also store `dim` and `point_shape`."""

FIELDS = PARTS | RECORDS | KERNELS | PRIORS
