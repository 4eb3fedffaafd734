"""Products of manifolds: each part keeps its columns and units, and needs no scale."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wgpfr_bayes as wg
from wgpfr_bayes.geometry import Product, check_manifold
from wgpfr_bayes.results.fit import state_of

MODEL = wg.WGPFR("~ group", kernel=wg.kernels.Matern32(), basis=wg.BSpline(5))
STORM = {"position": "sphere", "wind": "positive"}
COLUMNS = {"position": ["lat", "lon"], "wind": "knots"}


class Ruler(wg.Euclidean):
    unit = "m"


def simulated():
    """Three correlated columns. Group b lies 0.2 from group a."""
    table = wg.datasets.simulate(wg.Euclidean(3), 12, 8).curves.to_frame()
    return table.assign(x3=table.x3 + table.x1)


def read(table, manifold=STORM, point=COLUMNS):
    return wg.Curves.from_frame(table, manifold=manifold, curve="curve", time="time", point=point)


def storms():
    table = simulated()
    return table.assign(lat=20 + 30 * table.x1, lon=30 * table.x2, knots=50 * np.exp(table.x3))


def forecast(fit, table):
    own = table[table.curve == 0]
    return fit.predict(own.iloc[5:], own.iloc[:5], use_training=False)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(read(storms()), "map")


def test_euclidean_parts_are_the_euclidean_fit_of_the_scaled_columns():
    table = simulated().assign(x3=lambda rows: 1e4 * rows.x3)
    parts = {"a": "euclidean", "b": "euclidean"}
    product = MODEL.fit(read(table, parts, {"a": ["x1", "x2"], "b": "x3"}), "map")

    names, spline = ["x1", "x2", "x3"], state_of(product).model.chart.phi(table.time.to_numpy())
    design = np.hstack([spline, spline * (table.group == "b").to_numpy()[:, None]])
    squares = np.linalg.lstsq(design, table[names])[1] / len(table)
    scales = np.sqrt([squares[:2].mean(), squares[:2].mean(), squares[2]])
    scaled = table.assign(**table[names] / scales)
    plain = MODEL.fit(read(scaled, "euclidean", names), "map")

    ours, theirs = forecast(product, table), forecast(plain, scaled)
    assert_allclose(ours.mean / scales, theirs.mean, atol=1e-5)
    densities = ours.log_prob(ours.mean) + np.log(scales).sum()
    assert_allclose(densities, theirs.log_prob(theirs.mean), atol=1e-4)
    effect = product.effect("group")["mean"] / scales
    assert_allclose(effect, plain.effect("group")["mean"], atol=1e-5)


def test_a_change_of_unit_moves_no_forecast(fit):
    table = storms().assign(knots=lambda rows: 0.5144 * rows.knots)
    ours, theirs = forecast(fit, storms()), forecast(MODEL.fit(read(table), "map"), table)
    assert_allclose(theirs["position"].mean, ours["position"].mean, atol=1e-8)
    assert_allclose(theirs.to_frame().wind_upper, 0.5144 * ours.to_frame().wind_upper, rtol=1e-6)


def test_the_density_integrates_to_one_and_to_each_parts_own(fit):
    """Volume is cos(lat) dlat dlon dlog(wind)."""
    row = storms().iloc[[3]]
    one = fit.predict(row, use_training=False)
    samples = one.sample_frame(2000).assign(knots=lambda rows: np.log(rows.knots))
    axes = [
        samples[name].mean() + samples[name].std() * np.linspace(-5, 5, 25)
        for name in ("lat", "lon", "knots")
    ]
    lat, lon, log_wind = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    at = row.iloc[np.zeros(len(lat), int)].assign(lat=lat, lon=lon, knots=np.exp(log_wind))
    many, steps = fit.predict(at, use_training=False), [axis[1] - axis[0] for axis in axes]
    mass = np.exp(many.log_prob(at)) * np.cos(np.radians(lat)) * np.prod(np.radians(steps[:2]))
    assert mass.sum() * steps[2] == pytest.approx(1, abs=1e-4)
    by_wind = mass.reshape(-1, 25).sum(axis=0)
    assert_allclose(by_wind, np.exp(many["wind"].log_prob(at))[:25], atol=1e-3)


def test_parts_share_their_draws_and_are_correlated(fit):
    whole = fit.predict(storms().iloc[[3]], use_training=False)
    table = whole.sample_frame(4000)
    assert_allclose(whole["wind"].sample(4000)[:, 0, 0], table.knots)
    assert_allclose(whole["position"].sample(4000), whole.sample(4000)[..., :3], atol=1e-12)
    assert stats.pearsonr(table.lat, np.log(table.knots))[0] > 0.4  # truly 0.71
    region = whole.to_frame().iloc[0]
    inside = table.knots.between(region.wind_lower, region.wind_upper)
    assert inside.mean() == pytest.approx(0.9, abs=0.02)


def test_a_rough_part_does_not_spoil_a_smooth_one():
    table = storms()
    table["knots"] *= np.exp(np.random.default_rng(0).normal(0, 0.3, len(table)))
    smooth = wg.datasets.simulate("sphere", 12, 8, noise=1e-4, length_scale=1).curves
    table[["x", "y", "z"]] = smooth.points
    both = read(table, STORM, COLUMNS | {"position": ["x", "y", "z"]})
    ours, alone = (forecast(MODEL.fit(each, "map"), table) for each in (both, both["position"]))
    assert_allclose(ours["position"].to_frame().major_rad, alone.to_frame().major_rad, rtol=0.1)


def test_results_keep_each_parts_columns_and_units(fit):
    prediction = forecast(fit, storms())
    assert {"lat", "knots", "position_major_km", "wind_lower"} <= set(prediction.to_frame())
    assert_allclose(
        prediction["position"].to_frame().major_km, prediction.to_frame().position_major_km
    )
    assert "major_km" in repr(prediction["position"])
    assert "knots" not in prediction["position"].to_frame()
    region = json.loads(json.dumps(prediction.to_geojson()))["features"][-1]
    assert region["geometry"]["type"] == "Polygon"
    assert region["properties"]["knots"] == prediction["wind"].mean[-1, 0]

    fit = fit.with_uncertainty("model")
    effect = fit.contrast({"group": "a"}, {"group": "b"}, times=[0.5])
    assert effect["unit"].values.tolist() == ["km", "km", "logratio"]
    at = pd.DataFrame({"curve": ["a", "b"], "group": ["a", "b"], "time": 0.5})
    means = fit.predict(at, target="mean")
    lengths = [
        6371 * wg.Sphere(2).dist(*means["position"].mean),
        abs(np.diff(np.log(means["wind"].mean[:, 0])))[0],
    ]
    assert_allclose(effect["length"].sel(part=list(STORM))[0], lengths)


def test_studies_score_each_part_in_its_own_unit():
    table = wg.studies.cross_validate(
        MODEL,
        read(storms()),
        folds=2,
        tasks=["gaps"],
        fit_options={"method": "map"},
        progress=False,
    )
    scores = wg.studies.summarise(table).iloc[0]
    assert 30 < scores.position_rmse < 150 and 0.01 < scores.wind_rmse < 0.06


def test_plots_draw_the_parts(fit):
    plt = pytest.importorskip("matplotlib.pyplot")
    prediction = forecast(fit, storms())
    assert wg.plots.tracks(fit.curves, prediction).get_xlabel() == "longitude"
    labels = [ax.get_ylabel() for ax in wg.plots.series(fit.curves, prediction)]
    assert labels == ["lat (degrees)", "lon (degrees)", "knots"]
    assert wg.plots.effect(fit.effect("group"))[2].get_ylabel() == "wind (logratio)"
    assert wg.plots.predictive_check(fit, draws=5)[1].get_ylabel() == "step (km)"
    plt.close("all")


def test_it_is_saved_with_its_scales_and_a_part_of_ones_own_is_passed_again(fit, tmp_path):
    own = MODEL.fit(read(storms(), STORM | {"wind": Ruler(1)}), "map")
    for each, manifold in [(fit, None), (own, {"wind": Ruler(1)})]:
        each.save(tmp_path / "fit.nc")
        tables = [
            forecast(f, storms()).to_frame() for f in (each, wg.load(tmp_path / "fit.nc", manifold))
        ]
        pd.testing.assert_frame_equal(*tables)
    with pytest.raises(wg.InputError, match=r"part 'wind'.*Ruler"):
        wg.load(tmp_path / "fit.nc")


def test_a_part_that_never_changes_leaves_the_others_alone():
    table = storms().assign(knots=30.0)
    ours = forecast(MODEL.fit(read(table), "map"), table)
    alone = forecast(MODEL.fit(read(table)["position"], "map"), table)
    assert_allclose(ours["wind"].mean, 30)
    assert_allclose(ours.to_frame().position_major_km, alone.to_frame().major_km, rtol=0.1)


def test_a_file_reads_like_the_table(tmp_path):
    storms().to_csv(tmp_path / "storms.csv", index=False)
    curves = wg.read_curves(tmp_path / "storms.csv", manifold=STORM, point=COLUMNS)
    assert_allclose(curves.points, read(storms()).points)
    assert curves["wind"].schema.point == ("knots",) and curves["wind"].points.shape == (96, 1)
    check_manifold(curves.manifold, curves.points[0])
    assert np.array([curves, curves], dtype=object).shape == (2,)


def test_a_row_that_lacks_one_part_is_left_out_with_a_warning():
    table = storms()
    table.loc[4, "knots"] = np.nan
    with pytest.warns(wg.DataWarning, match="1 point.*row 4"):
        assert read(table).observed.sum() == 95


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: read(storms(), point=["lat", "lon", "knots"]), "dicts with the same names"),
        (lambda: read(storms(), "sphere"), "dicts with the same names"),
        (
            lambda: read(storms(), point=COLUMNS | {"position": ["lon", "lat"]}),
            "'position'.*swapped",
        ),
        (lambda: read(storms(), point=COLUMNS | {"wind": "lat"}), "its own columns"),
        (lambda: read(storms().assign(knots=0.0)), "curve 0.*part 'wind'.*zero or negative"),
        (lambda: read(storms())["speed"], "Choose from.*'wind'"),
        (lambda: read(storms())["wind"]["wind"], "one part of a product"),
        (lambda: Product({"all": read(storms()).manifold}), "one dict"),
    ],
)
def test_bad_input_names_its_cause(attempt, cause):
    with pytest.raises(wg.InputError, match=cause):
        attempt()
