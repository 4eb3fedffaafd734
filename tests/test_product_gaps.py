"""Products whose parts are known unequally well, or not at all, against dense algebra."""

import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg
from tests import reference
from wgpfr_bayes import kernels as k
from wgpfr_bayes.results.fit import state_of

TIMES = np.linspace(0, 1, 8)
PRIORS = {"amplitude": 1.0, "length_scale": 0.5, "noise": 0.1}


def table(count=12):
    rng = np.random.default_rng(0)
    a, other = rng.normal(size=(2, count, 8)).cumsum(axis=2).reshape(2, -1)
    columns = {"id": np.arange(count).repeat(8), "t": np.tile(TIMES, count), "a": 5 * a}
    return pd.DataFrame(columns | {"b": a + other / 2, "sd": rng.uniform(0, 6, len(a))})


def fitted(**options):
    spaces = {"first": "euclidean", "second": "euclidean"}
    point = {"first": "a", "second": "b"}
    curves = wg.Curves.from_frame(table(), manifold=spaces, curve="id", time="t", point=point)
    options |= {"kernel": k.Matern32(), "base": "point", "uncertainty": "model"}
    return wg.WGPFR("~ 0", priors=PRIORS | options.pop("priors", {}), **options).fit(curves, "map")


def dense_forecast(fit, one, known=0.0):
    """Of the last two rows, from whatever the others have."""
    chart = state_of(fit).model.chart
    scales = np.array(chart.manifold.scales)
    amplitudes = state_of(fit).estimate.last_draw["amplitude"]
    matrix = np.diag(np.broadcast_to(known, (8, 2)).ravel())
    for axis, amplitude in zip(chart.axes.rotation.T, amplitudes, strict=True):
        in_time = reference.gram(TIMES, TIMES, amplitude, 0.5, "Matern32") + 0.01 * np.eye(8)
        matrix = matrix + np.kron(in_time, np.outer(axis * scales, axis * scales))
    centre = chart.base.at(TIMES).points.ravel()
    values = one[["a", "b"]].to_numpy().ravel() - centre
    seen = np.flatnonzero(~np.isnan(values[:12]))
    gain = np.linalg.solve(matrix[np.ix_(seen, seen)], matrix[seen, 12:]).T
    variances = np.diag(matrix[12:, 12:] - gain @ matrix[seen, 12:])
    return (centre[12:] + gain @ values[seen]).reshape(2, 2), np.sqrt(variances).reshape(2, 2)


def assert_forecasts(fit, one, given, expected):
    forecast = fit.predict(one[6:], given)
    np.testing.assert_allclose(forecast.mean, expected[0], rtol=1e-3)
    np.testing.assert_allclose(forecast.sample(20_000).std(axis=0), expected[1], rtol=0.02)
    for name, widths in zip(("first", "second"), expected[1].T, strict=True):
        half = forecast[name].to_frame().filter(like="major").squeeze()
        np.testing.assert_allclose(half, 1.6449 * widths, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:.*lack some coordinates")
@pytest.mark.parametrize("as_curves", [False, True])
def test_a_given_row_that_lacks_one_part_keeps_the_other(as_curves):
    fit, one = fitted(priors={"amplitude": [1.3, 0.4]}), table(13).query("id == 12").copy()
    one.iloc[3:6, one.columns.get_loc("b")] = np.nan
    one.iloc[1, one.columns.get_loc("a")] = np.nan
    given = one[:6]
    if as_curves:
        given = wg.Curves.from_frame(
            given, manifold=fit.curves.manifold, curve="id", time="t", point=["a", "b"]
        )
    assert_forecasts(fit, one, given, dense_forecast(fit, one))


@pytest.mark.parametrize(("sd", "part"), [("sd", 0), ({"second": "sd"}, 1)])
def test_known_errors_belong_to_one_part(sd, part, tmp_path):
    fitted(noise=k.Noise(sd=sd)).save(tmp_path / "fit.nc")
    fit, one = wg.load(tmp_path / "fit.nc"), table(13).query("id == 12")
    known = np.outer(one.sd**2, np.eye(2)[part])
    assert_forecasts(fit, one, one[:6], dense_forecast(fit, one, known))
    with pytest.raises(wg.InputError, match="one part"):
        k.Noise(sd={"first": "sd", "second": "sd"})
