import warnings

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.spatial.transform import Rotation

import wgpfr_bayes as wg
from wgpfr_bayes import kernels, plots

TIMES = np.linspace(0, 1, 5)


def quick_fit(curves):
    model = wg.WGPFR("~ group", kernel=kernels.Noise(), basis=wg.BSpline(4))
    with warnings.catch_warnings(action="ignore", category=wg.ConvergenceWarning):
        return model.fit(curves, chains=1, draws=100, warmup=50, progress=False)


def test_two_results_share_axes(fit, drawn, legend):
    first, second = (fit.velocity({"group": name}) for name in "ab")
    axes = plots.effect(first, colour="red", label="a $b")
    assert plots.effect(second, label="b", ax=axes)[0] is axes[0]
    lines = drawn(axes[1], "mean")
    assert [line.get_color() for line in lines] == ["red", plots.figure.VERMILION]
    np.testing.assert_allclose(lines[1].get_ydata(), second["mean"].sel(coordinate="north"))
    assert {r"a \$b", "b"} < set(legend(axes)) and axes[0].figure.get_suptitle() == ""
    assert axes[0].get_ylabel() == "east (km per unit of hours)"


def test_a_shapes_effect_is_a_distance_and_deformations(drawn):
    result = quick_fit(wg.datasets.simulate(wg.Kendall(6), 8, 5).curves).effect("group")
    top, *grids = plots.effect(result)
    assert top.figure.get_suptitle() == "Effect of group (b against a)"
    assert top.get_ylabel() == "distance (rad)" and len(grids) == 4
    np.testing.assert_allclose(drawn(top, "mean")[0].get_ydata(), result["length"])
    edges = drawn(top, "pointwise")[0].get_paths()[0].vertices[:, 1]
    assert (edges.min(), edges.max()) == (
        result["length_lower"].min(),
        result["length_upper"].max(),
    )
    assert all(drawn(ax, "grid") for ax in grids)
    assert len(plots.effect(result, coordinates=list(result["coordinate"].values[:3]))) == 3
    assert len(plots.effect(result.isel(coordinate=range(5)))) == 5


def test_rotations_take_an_euler_sequence(drawn):
    rng, second = np.random.default_rng(0), np.arange(8) >= 4
    angles = np.array([40.0, 20, -30]) + rng.normal(0, 0.05, (8, 5, 3))
    angles[second] += [10, 0, 5]
    points = wg.SO3.from_rotation(Rotation.from_euler("XZY", angles.reshape(-1, 3), degrees=True))
    curves = wg.Curves.from_arrays(
        points.reshape(8, 5, 4), TIMES, manifold="so3", covariates={"group": second}
    )
    axes = plots.series(curves.select([0]), euler="XZY")
    assert [ax.get_ylabel() for ax in axes] == [f"about {k} (degrees)" for k in "XZY"]
    np.testing.assert_allclose([ax.lines[0].get_ydata() for ax in axes], angles[0].T)

    fit, ends = quick_fit(curves), ({"group": False}, {"group": True})
    axes = plots.effect(fit.contrast(*ends, draws=True), euler="XZY")
    for ax, step in zip(axes, [10, 0, 5], strict=True):
        np.testing.assert_allclose(drawn(ax, "mean")[0].get_ydata(), step, atol=0.15)
    for message, options in {
        "draws=True": {"euler": "XZY"},
        "twice in a row": {"euler": "XXY"},
    }.items():
        with pytest.raises(wg.InputError, match=message):
            plots.effect(fit.contrast(*ends), **options)


def test_terms_modes_and_shares_are_named_in_words(subjects_fit, drawn, legend):
    axes = plots.effect(subjects_fit.effect("arm"), coordinates="length")
    assert legend(axes)[:2] == ["arm (b against a)", "arm (c against a)"]
    assert len(drawn(plots.effect(subjects_fit.modes(2))[0], "mean")) == 2
    table = subjects_fit.variance_components()
    ax = plots.variance_components(table)
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], 100 * table["share"])
    ends = np.array(drawn(ax, "interval")[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, 100 * table[["lower", "upper"]])
    assert ax.get_yticklabels()[1].get_text() == "between levels of subject"


def test_the_prior_is_checked_without_a_fit(model, fit, pacific, drawn):
    before, after = (
        plots.predictive_check(*each, prior=True, draws=50) for each in ([model, pacific], [fit])
    )
    for role in ("observed", "replicated"):
        lines = (drawn(axes[1], role)[0].get_ydata() for axes in (before, after))
        np.testing.assert_allclose(*lines, rtol=0.05)
    with pytest.raises(wg.InputError, match="a model and its curves"):
        plots.predictive_check(model)


def test_prior_matrices_beyond_floating_point_are_counted_and_not_a_crash(drawn):
    curves = wg.datasets.simulate(wg.SPD(2), 6, 5).curves
    model = wg.WGPFR(kernel=kernels.Noise(), priors={"noise": dist.LogNormal(0.0, 3.0)})
    with pytest.warns(wg.DataWarning, match=r"\d+ of 50 replicates lie too far out"):
        axes = plots.predictive_check(model, curves, draws=50)
    assert np.isfinite(drawn(axes[0], "replicated")[0].get_ydata()).all()


def test_lengths_of_a_product_share_axes(drawn):
    made = wg.datasets.simulate(wg.Euclidean(2), 6, 5).curves.to_frame()
    x, y = made.columns[made.columns.str.fullmatch(r"[xy]\d")]
    roles = {"manifold": {"a": "euclidean", "b": "circle"}, "point": {"a": x, "b": y}}
    curves = wg.Curves.from_frame(
        made.assign(**{y: 100 * made[y]}), curve="curve", time="time", **roles
    )
    fit = wg.WGPFR("~ group", kernel=kernels.Noise()).fit(curves, "alternating")
    axes = plots.effect(fit.velocity({"group": "a"}), coordinates="length")
    plots.effect(fit.velocity({"group": "b"}), ax=axes)
    assert [len(drawn(ax, "mean")) for ax in axes] == [2, 2]
    assert axes[1].get_ylabel() == "speed of b (degrees per unit of time)"
