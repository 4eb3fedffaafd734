"""What leaves the process holds nothing of the user's table that the model does not use."""

import json

import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg
from wgpfr_bayes.storage import netcdf

MODEL = wg.WGPFR("~ arm + (1 | site)", kernel=wg.kernels.Noise(), basis=wg.BSpline(4))


@pytest.fixture(scope="module")
def fit():
    """Whatever must stay behind has SECRET in it: columns, levels and a dropped curve."""
    rng, curve = np.random.default_rng(0), np.repeat(np.arange(13), 5)
    arms = np.where(curve == 12, "SECRET arm", np.where(curve % 2, "a", "b"))
    table = pd.DataFrame(
        {
            "id": pd.Categorical(np.where(curve == 12, "SECRET id", curve.astype(str))),
            "time": np.tile(np.arange(5.0), 13),
            "lat": rng.normal(40, 1, 65),
            "lon": rng.normal(10, 1, 65),
            "arm": pd.Categorical(arms),
            "site": pd.Categorical(np.where(curve == 12, "SECRET site", (curve // 2).astype(str))),
            "SECRET column": 1.0,
            "name": [f"SECRET name {k}" for k in curve],
            "ward": pd.Categorical(np.where(curve == 12, "SECRET ward", "north")),
        }
    )
    curves = wg.Curves.from_frame(
        table, manifold="sphere", curve="id", time="time", point=["lat", "lon"]
    )
    return MODEL.fit(curves.select([str(k) for k in range(12)]), "map")


def all_text(groups):
    return repr([each.to_dict() for each in groups])


def test_a_saved_fit_holds_only_what_the_model_uses(fit, tmp_path):
    fit.save(tmp_path / "fit.nc", columns="ward")
    stored = all_text(netcdf.read_file(tmp_path / "fit.nc").values())
    assert "north" in stored
    assert "SECRET" not in stored
    assert b"SECRET" not in (tmp_path / "fit.nc").read_bytes()
    again = wg.load(tmp_path / "fit.nc")
    assert list(again.curves.to_frame()) == ["id", "time", "lat", "lon", "arm", "site", "ward"]
    assert again.effect("arm").identical(fit.effect("arm"))
    assert "name" in fit.curves.to_frame()


def test_a_column_that_is_not_there_cannot_be_saved(fit, tmp_path):
    with pytest.raises(wg.InputError, match="'wards'"):
        fit.save(tmp_path / "fit.nc", columns=["wards"])


def test_so_do_geojson_and_idata(fit):
    prediction = fit.predict(fit.curves.select(["0"]), use_training=False)
    assert "SECRET" not in json.dumps(prediction.to_geojson())
    assert "SECRET name 0" in json.dumps(prediction.to_geojson(columns="name"))
    names = "posterior", "observed_data"
    groups = [fit.idata[name][key] for name in names for key in fit.idata[name].data_vars]
    assert "SECRET" not in all_text(groups)


def test_so_does_a_studys_folder(fit, tmp_path):
    options = {"folds": 2, "tasks": ["gaps"], "fit_options": {"method": "map"}}
    wg.studies.cross_validate({"model": MODEL}, fit.curves, folder=tmp_path, **options)
    stored = "".join(path.read_text() for path in tmp_path.iterdir())
    assert "distance" in stored
    assert "SECRET" not in stored
