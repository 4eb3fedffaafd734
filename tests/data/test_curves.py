import dataclasses

import geopandas
import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from wgpfr_bayes.data import Curves, numeric_times
from wgpfr_bayes.errors import DataWarning, InputError


def changed(table, row, column, value):
    table = table.astype({column: object}) if isinstance(value, str) else table.copy()
    table.loc[row, column] = value
    return table


def test_a_shuffled_table_comes_back_sorted(table, make):
    curves = make(table.sample(frac=1, random_state=1))
    assert_frame_equal(curves.to_frame(), table)
    assert list(curves.ids) == ["a", "b"] and len(curves) == 2
    assert_array_equal(curves.index, [0, 0, 0, 1, 1, 1])
    lat, lon = np.radians(table["lat"]), np.radians(table["lon"])
    expected = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    assert_allclose(curves.points, expected, atol=1e-15)


def test_ties_do_not_depend_on_the_order_of_rows(table, make):
    tied = pd.concat([table, table.assign(lat=0.0), table.assign(wind=1.0)])
    for seed in range(4):
        assert_frame_equal(make(tied.sample(frac=1, random_state=seed)).table, make(tied).table)


def test_curves_cannot_be_changed(table, make):
    curves = make(table)
    table.loc[0, "wind"] = -1
    copy = curves.to_frame()
    copy.loc[0, "wind"] = -2
    assert curves.table.loc[0, "wind"] == 30
    with pytest.raises(ValueError, match="read-only"):
        curves.points[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        curves.times = None


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("lat", 100, r"row 4 \(curve 'b'\).*latitude.*swapped"),
        ("lon", np.inf, r"row 4 \(curve 'b'\) at hours 3.0 is infinite"),
        ("lat", "north", r"'lat' must hold numbers.*row 4.*'north'"),
        ("hours", np.inf, r"'hours' is infinite in row 4 \(curve 'b'\).*drop the row"),
        ("hours", np.nan, r"'hours' is empty in row 4"),
        ("hours", "noon", r"'hours' must hold numbers.*row 4"),
        ("storm", None, r"'storm' is empty in row 4"),
        ("storm", " ", r"'storm' is empty in row 4"),
    ],
)
def test_a_bad_cell_is_named_by_the_users_row_label(table, make, column, value, message):
    with pytest.raises(InputError, match=message):
        make(changed(table, 4, column, value).iloc[::-1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": "Hour"}, "no column 'Hour'.*Did you mean 'hours'"),
        ({"point": ["lon", "lat"]}, r"swapped.*point=\['lat', 'lon'\]"),
        ({"point": ["lat", "lat"]}, "own columns"),
        ({"origin": "launch"}, "no column 'launch'"),
        ({"origin": "2020-01-01"}, "holds dates"),
    ],
)
def test_bad_arguments(table, make, changes, message):
    with pytest.raises(InputError, match=message):
        make(table, **changes)


def test_covariates_are_checked_when_they_are_used(table, make):
    rows = make(changed(table, 4, "season", None)).rows
    assert rows.per_curve(["length"])["length"].to_dict() == {"a": 12, "b": 48}
    assert list(rows.take([5, 0]).per_curve([]).index) == ["b", "a"]
    assert_array_equal(rows.inputs(["wind", "length"]), table[["wind", "length"]])
    with pytest.raises(InputError, match=r"'season' is empty.*curve 'b', time 3.*Fill it in"):
        rows.per_curve(["season"])
    with pytest.raises(InputError, match=r"'wind' changes.*30.0 to 40.0.*curve 'a'.*kernel"):
        rows.per_curve(["wind"])
    with pytest.raises(InputError, match="no column 'seson'"):
        rows.per_curve(["seson"])
    with pytest.raises(InputError, match="'season' must hold numbers"):
        rows.inputs(["season"])
    for value, fault in [(np.nan, "empty"), (np.inf, "infinite")]:
        with pytest.raises(InputError, match=f"'wind' is {fault}.*curve 'a'"):
            make(changed(table, 1, "wind", value)).rows.inputs(["wind"])


def test_what_is_missing_or_left_out_is_printed(table, make):
    table.loc[1, ["lat", "lon"]] = np.nan
    table.loc[4, "lon"] = np.nan
    with pytest.warns(DataWarning, match="lack some coordinates.*row 4"):
        curves = make(table.reindex(range(7)))
    assert_array_equal(curves.observed, [True, False, True] * 2)
    for words in ["2 curves", "4, 2 per curve", "0 to 24", "'season'", "1 empty row", "2 row(s)"]:
        assert words in repr(curves)


def test_ids_that_look_alike(table, make):
    with pytest.raises(InputError, match="differ only in letter case"):
        make(changed(table, 0, "storm", "A "))
    with pytest.raises(InputError, match="both as a number and as text"):
        make(table.assign(storm=[7, 7, 7, "7", "7", "7"]))


def test_labels_stay_text_in_html(table, make):
    html = make(table.assign(storm="<script>", **{"<b>": 1}))._repr_html_()
    assert "&lt;script&gt;" in html and "<script>" not in html and "<b>" not in html


def test_radians_warn(table, make):
    with pytest.warns(DataWarning, match="radians"):
        make(table.assign(lat=np.radians(table["lat"]), lon=np.radians(table["lon"])))


def test_dates_become_hours(table, dated, make):
    paris = dated["hours"].dt.tz_convert("Europe/Paris")  # its clocks change during curve b
    for column in (
        dated["hours"],
        paris,
        paris.astype(str),
        paris - paris.iloc[[0, 0, 0, 3, 3, 3]].array,
    ):
        assert_array_equal(make(dated.assign(hours=column)).times, table["hours"])
    assert make(dated, origin="2005-08-01T00:00Z").times[0] == 6
    launch = dated.groupby("storm")["hours"].transform("min") - pd.Timedelta(hours=2)
    assert_array_equal(make(dated.assign(go=launch), origin="go").times, table["hours"] + 2)
    assert_array_equal(make(dated).take([2, 4]).times, [12, 3])
    with pytest.raises(InputError, match="others have no zone"):
        make(dated.assign(hours=paris), origin="2005-08-01")


def test_numeric_times(dated, make):
    shared = make(dated, origin="2005-08-01")
    assert_array_equal(numeric_times(shared, ["2005-08-02", "2005-08-03"]), [24, 48])
    assert_array_equal(numeric_times(shared, pd.to_timedelta([90], unit="min")), [1.5])
    assert_array_equal(numeric_times(shared, 3), [3.0])
    with pytest.raises(InputError, match="do not count time from one date"):
        numeric_times(make(dated), ["2005-08-02"])


def test_polars_and_geopandas(table, make):
    assert_frame_equal(make(polars.DataFrame(table.to_dict("list"))).table, table)
    shapes = geopandas.points_from_xy(table["lon"], table["lat"], crs=4326)
    projected = geopandas.GeoDataFrame(table.drop(columns=["lat", "lon"]), geometry=shapes)
    assert_frame_equal(make(projected.to_crs(3857)).table[table.columns], table)


def test_from_arrays():
    points = np.random.default_rng(0).normal(size=(2, 3, 4, 2))
    points[0, 1] = points[1, 2] = np.nan
    curves = Curves.from_arrays(
        points,
        [[0, 1, 2], [5, 6, np.nan]],
        manifold="kendall",
        covariates={"group": ["g", "h"]},
        inputs={"size": [[1, 2, 3], [4, 5, 6]]},
        ids=["z", "y"],
    )
    frame = curves.to_frame()
    assert frame[["curve", "time", "group", "size"]].to_numpy().tolist() == [
        ["y", 5, "h", 4], ["y", 6, "h", 5], ["z", 0, "g", 1], ["z", 1, "g", 2], ["z", 2, "g", 3],
    ]  # fmt: skip
    assert_array_equal(curves.observed, [True, True, True, False, True])
    assert_array_equal(frame.loc[0, list(curves.schema.point)], points[1, 0].ravel())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [0, 1, 2]}, "`times` has shape"),
        ({"ids": ["a", "a"]}, "one per curve"),
        ({"covariates": {"g": [1]}}, "one per curve"),
        ({"covariates": {"time": [1, 2]}}, "'time' is taken"),
        ({"points": np.ones((2, 2))}, "needs"),
        ({"manifold": "sphere"}, "curve 0 at position 0"),
    ],
)
def test_bad_arrays(changes, message):
    arguments = {"points": np.ones((2, 2, 3)), "times": [0, 1], "manifold": "euclidean"}
    with pytest.raises(InputError, match=message):
        Curves.from_arrays(**arguments | changes)


def test_select_and_assign(table, make):
    curves = make(table)
    assert_frame_equal(curves.select("b").table, table[3:].reset_index(drop=True))
    more = curves.assign(
        by_id={"b": 2, "a": 1},
        series=pd.Series({"b": 2, "a": 1}),
        listed=[1, 2],
        per_row=[1, 1, 1, 2, 2, 2],
        computed=lambda frame: 1 + (frame["storm"] == "b"),
    )
    assert more.table.iloc[:, -5:].T.to_numpy().tolist() == [[1, 1, 1, 2, 2, 2]] * 5
    for call, message in [
        (lambda: curves.select(["c"]), "no curve 'c'"),
        (lambda: curves.assign(x={"a": 1}), "none for 'b'"),
        (lambda: curves.assign(x=[1, 2, 3]), "one value per curve"),
        (lambda: curves.assign(lat=0), "cannot be replaced"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_rescale_time(table, dated, make):
    for curves in (make(table), make(dated)):
        assert_array_equal(curves.rescale_time().table["progress"], [0, 0.5, 1, 0, 0.125, 1])
        assert_array_equal(curves.rescale_time("length").times, [0, 0.5, 1, 0, 0.0625, 0.5])
    with pytest.raises(InputError, match="'b' has only one time"):
        make(table[:4]).rescale_time()
    with pytest.raises(InputError, match="'b' lasts 2 times"):
        make(table.assign(length=12)).rescale_time("length")
    with pytest.warns(DataWarning, match="in hours"):
        make(dated.assign(length=24 * 60)).rescale_time("length")


def test_resample_follows_the_great_circle_across_the_date_line(dated, make):
    equator = dated.assign(lat=0.0, lon=[10, 20, 40, 170, 179, -160])
    frame = make(equator).resample([3, 10, 18]).to_frame()
    assert_allclose(frame["lon"], [15, 100 / 3, np.nan, 179, -174, -166])
    assert_allclose(frame["wind"], [35, 140 / 3, np.nan, 70, 220 / 3, 70 + 50 / 7])
    assert frame["hours"][0] == pd.Timestamp("2005-08-01 09:00Z")
    assert list(frame["season"]) == ["early"] * 3 + ["late"] * 3
    assert_array_equal(make(equator).resample(3).times, [0, 6, 12, 0, 12, 24])
