import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from wgpfr_bayes.data import read_curves


@pytest.mark.parametrize(
    ("name", "curves", "point_shape"),
    [
        ("birds_white_stork/storks.csv", 15, (3,)),
        ("cyclones_hurdat2/atlantic.csv", 579, (3,)),
        ("flights_iah_bos/flights.csv", 168, (3,)),
        ("shapes_rats/rats.csv", 18, (8, 2)),
        ("so3_gait_vespa/vespa.csv", 320, (4,)),
        ("spd_emg/emg_covariance.csv", 120, (8, 8)),
    ],
)
def test_tidy_tables_read_as_pandas_reads_them(data_folder, name, curves, point_shape):
    read = read_curves(data_folder / name)
    assert (len(read), read.points.shape[1:]) == (curves, point_shape)
    expected = pd.read_csv(data_folder / name)
    if "time" in expected:
        expected["time"] = pd.to_datetime(expected["time"]).dt.as_unit("us")
    order = list(expected.columns)
    assert_frame_equal(*(t.sort_values(order, ignore_index=True) for t in (read.table, expected)))


def test_the_2005_season_equals_its_rows_in_the_table(data_folder):
    raw = read_curves(data_folder / "cyclones_hurdat2/hurdat2_atlantic_2005.txt")
    tidy = read_curves(data_folder / "cyclones_hurdat2/atlantic.csv")
    season = tidy.take(tidy.table["year"] == 2005).table.drop(columns=["hours", "start_month"])
    assert_frame_equal(raw.table[season.columns], season, check_dtype=False, check_exact=True)


def test_both_layouts_of_the_rats_agree(data_folder):
    wide = read_curves(data_folder / "shapes_rats/rats.csv")
    long = read_curves(data_folder / "shapes_rats/rats_by_landmark.csv")
    assert (wide.schema, wide.manifold) == (long.schema, long.manifold)
    assert_frame_equal(long.table, wide.table.drop(columns="centroid_size"), check_dtype=False)
    assert_array_equal(long.points, wide.points)


def test_each_flight_export_is_one_whole_curve(data_folder):
    folder = data_folder / "flights_raw_exports"
    for path in [*folder.glob("*.kml"), *folder.glob("*.csv")]:
        text, curves = path.read_text(encoding="utf-8"), read_curves(path)
        fixes = text.count("<when>") or len(text.splitlines()) - 1
        assert (len(curves), len(curves.times)) == (1, fixes)
    assert len(read_curves(folder)) == 4


@pytest.mark.filterwarnings("ignore:1 point.s. lack some coordinates")
@pytest.mark.parametrize(
    ("name", "shape", "first"),
    [
        ("guppies_tpsdig.TPS", (5, 62, 2), 1513 * 0.001889),
        ("lizards_geomorph.tps", (4, 15, 2), 476.5545773697 * 0.0462432533433342),
        ("trilobites_with_curves_first20.tps", (20, 16, 2), 3.671741 * 0.0014),
    ],
)
def test_tps_files(data_folder, name, shape, first):
    curves = read_curves(data_folder / "shapes_raw_tps" / name)
    assert curves.points.shape == shape and curves.table["x1"][0] == pytest.approx(first)
