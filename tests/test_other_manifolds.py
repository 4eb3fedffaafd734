"""Effects, scores and studies need nothing from a manifold but its interface."""

import numpy as np
import pytest

import wgpfr_bayes as wg

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::wgpfr_bayes.ConvergenceWarning"),
]


@pytest.mark.parametrize("manifold", [wg.SO3(), wg.SPD(2)], ids=repr)
def test_the_whole_workflow(manifold, tmp_path):
    curves = wg.datasets.simulate(manifold, curves=12, points=10, effect=0.3).curves
    curves.to_frame().to_csv(tmp_path / "curves.csv", index=False)
    curves = wg.read_curves(
        tmp_path / "curves.csv",
        manifold=manifold,
        curve="curve",
        time="time",
        point=curves.schema.point,
    )
    model = wg.WGPFR("~ group", kernel=wg.kernels.Matern32())
    fit = model.fit(curves, chains=2, draws=300, progress=False)
    fit.save(tmp_path / "fit.nc")
    fit = wg.load(tmp_path / "fit.nc")

    np.testing.assert_allclose(
        fit.effect("group")["length"].mean(), 0.6 * manifold.unit_scale, rtol=0.15
    )
    loo = fit.loo(progress=False)
    assert 0 < loo.p_loo < 20
    held_out = wg.studies.cross_validate(
        model, curves, folds=2, tasks=["gaps"], fit_options={"method": "map"}, progress=False
    )
    assert 0.7 < held_out["covered"].mean() <= 1
    samples = fit.predict(curves.select(curves.ids[:1]), use_training=False).sample(20)
    np.testing.assert_allclose(manifold.validate(samples), samples, atol=1e-12)


@pytest.mark.parametrize("space", ["circle", {"pose": "kendall3d", "diet": "simplex"}], ids=str)
def test_subjects_scores_and_saving(space, tmp_path):
    curves = wg.datasets.simulate(space, curves=12, points=6, amplitude=0.02).curves
    curves = curves.assign(subject=np.arange(12) // 2)
    model = wg.WGPFR("~ group + (1 | subject)", kernel=wg.kernels.Matern32(), basis=wg.BSpline(4))
    model.fit(curves, chains=1, draws=200, progress=False).save(tmp_path / "fit.nc")
    fit = wg.load(tmp_path / "fit.nc")

    effect = fit.effect("group")
    assert effect["excludes_zero"].all()
    length = np.linalg.norm(effect["mean"], axis=1).mean()
    np.testing.assert_allclose(length, 0.2 * curves.manifold.unit_scale, rtol=0.25)
    assert np.isfinite(fit.loo(groups="subject", progress=False).elpd)
    assert 0.7 < fit.predict(curves, use_training=False).contains(curves).mean() <= 1
