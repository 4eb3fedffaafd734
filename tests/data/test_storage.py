import csv
import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from wgpfr_bayes.data import read_curves, write_csv
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.storage.curves import curves_from_dataset, curves_to_dataset


def through_a_file(curves, folder):
    curves_to_dataset(curves).to_netcdf(folder / "curves.nc", engine="h5netcdf")
    return curves_from_dataset(xr.load_dataset(folder / "curves.nc", engine="h5netcdf"))


def test_every_kind_of_column_survives_netcdf(dated, make, tmp_path):
    table = dated.assign(
        storm=["007"] * 3 + ["Zoé/\0"] * 3,
        hours=dated["hours"].dt.tz_convert("Europe/Paris"),
        offset=dated["hours"].dt.tz_convert("+05:30").where(dated["wind"] > 30),
        naive=dated["hours"].dt.tz_convert(None).dt.as_unit("s"),
        span=pd.to_timedelta([1, 2, None, 4, 5, 6], unit="h"),
        words=["NA", np.nan, "", "nan", "猫", "x"],
        level=pd.Categorical(["b", "a", None] * 2, ["b", "unused", "a"], ordered=True),
        coded=pd.Categorical([1, 2, 3] * 2),
        count=pd.array([1, None, 2**62] * 2, dtype="Int64"),
        known=pd.array([True, None, False] * 2, dtype="boolean"),
        string=pd.array(["a", None, "b"] * 2, dtype="string"),
        flag=[True, False] * 3,
        single=np.float32(0.1),
        mixed=[1, "1", 2.5, np.nan, datetime.date(2020, 1, 2), "x"],
    ).rename(columns={"wind": 5})
    table.loc[1, ["lat", "lon"]] = np.nan
    curves = make(table, origin="2005-01-01T00:00Z").rescale_time("length")
    restored = through_a_file(curves, tmp_path)
    used = curves.table.assign(level=curves.table["level"].cat.remove_unused_categories())
    assert_frame_equal(restored.table, used, check_exact=True)
    assert (restored.schema, restored.manifold) == (curves.schema, curves.manifold)
    for name in ("ids", "index", "times", "points", "origins", "scales"):
        assert_array_equal(getattr(restored, name), getattr(curves, name))


def test_bins_keep_their_order_and_names(table, make, tmp_path):
    curves = make(table.assign(bin=pd.cut(table["length"], [0, 20, 100])))
    assert_frame_equal(through_a_file(curves, tmp_path).table, curves.table)


def test_objects_are_saved_as_text(table, make, tmp_path):
    with pytest.warns(DataWarning, match="'lists' holds Python objects"):
        restored = through_a_file(make(table.assign(lists=[[1]] * 6)), tmp_path)
    assert set(restored.table["lists"]) == {"[1]"}


def test_a_damaged_dataset_is_refused(table, make):
    with pytest.raises(InputError, match="damaged"):
        curves_from_dataset(curves_to_dataset(make(table)).drop_vars("column_2"))


def test_csv_holds_no_formula_and_reads_back(table, tmp_path):
    labels = ["=1+1", "@SUM(A1)", "+é", "-x", "'=quoted", "plain;=2"]
    table = table.assign(**{"=head": labels})
    write_csv(table, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.reader(file))
    assert [row[-1] for row in rows] == ["'" + x for x in ["=head", *labels[:5]]] + labels[5:]
    assert rows[1][3] == "-50.0"
    assert_frame_equal(read_curves(tmp_path / "out.csv").table, table)
