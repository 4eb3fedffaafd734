"""Rows that are no observations, and curves that share no time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wgpfr_bayes as wg
from wgpfr_bayes.data import align, doubts
from wgpfr_bayes.errors import DataWarning
from wgpfr_bayes.model.training import training_curves

pytestmark = pytest.mark.filterwarnings("error::wgpfr_bayes.errors.DataWarning")


def test_duplicates_leave_the_fit_and_the_forecast_as_they_were(case):
    clean = case("tracks_clean.csv")
    with pytest.warns(DataWarning, match="duplicates.*curve 0 at 6"):
        doubled = case("tracks_duplicate_rows.csv")
    model = wg.WGPFR("~ 1", kernel=wg.kernels.Matern32())
    with pytest.warns(DataWarning, match="duplicates"):
        fit = model.fit(doubled, method="map")
    expected = model.fit(clean, method="map")
    at = pd.DataFrame({"id": "new", "hours": [30, 33]})
    given = clean.select(0).to_frame()[:6].assign(id="new")
    with pytest.warns(DataWarning, match="6 row.s. of `given` are duplicates"):
        forecast = fit.predict(at, given=pd.concat([given, given]))
    columns = forecast.to_frame().select_dtypes("number").columns
    assert_allclose(
        forecast.to_frame()[columns], expected.predict(at, given=given).to_frame()[columns]
    )


def test_replicates_are_no_duplicates(table, make):
    both = make(pd.concat([table, table.assign(lat=table["lat"] + 0.1)]))
    assert len(training_curves(both).times) == 12
    counts = pd.DataFrame({"storm": "a", "hours": [0, 0, 0, 1, 1], "n": [3, 3, 4, 5, 5]})
    curves = make(counts, manifold="euclidean", point="n")
    assert_array_equal(training_curves(curves).points[:, 0], counts["n"])
    assert len(align(curves, counts, counts, False)[1]) == 5


def test_curves_that_never_overlap_in_time(table, make, write):
    apart = table.assign(hours=table["hours"] + np.repeat([0, 50], 3))
    with pytest.warns(DataWarning, match="never overlap in time.*'hours'.*origin="):
        wg.read_curves(write(apart.to_csv(index=False)))
    with pytest.warns(DataWarning, match="never overlap in time"):
        wg.WGPFR("~ 1", kernel=wg.kernels.Matern32()).default_priors(make(apart))
    assert (
        doubts.apart_in_time(make(apart.assign(start=np.repeat([0, 50], 3)), origin="start"))
        is None
    )
