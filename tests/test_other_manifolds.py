"""Effects, scores and studies need nothing from a manifold but its interface."""

import numpy as np
import pytest

import wgpfr_bayes as wg

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::wgpfr_bayes.ConvergenceWarning"),
]


@pytest.mark.parametrize("manifold", [wg.SO3(), wg.SPD(2), wg.SPD(2, "log-euclidean")], ids=repr)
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
