import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from wgpfr_bayes.data import align, read_points
from wgpfr_bayes.errors import DataWarning, InputError


def new(table):
    return table[3:].assign(storm="c")


def test_at_keeps_its_order_and_seen_is_sorted(table, make):
    wanted = new(table).iloc[::-1].drop(columns=["lat", "lon"])
    given = new(table).iloc[::-1][["storm", "hours", "lat", "lon"]].copy()
    given.loc[4, ["lat", "lon"]] = np.nan
    at, seen = align(make(table), wanted, given, None)
    assert_frame_equal(at.table, wanted)
    assert at.points is None and list(at.times) == [24, 3, 0]
    assert list(seen.times) == [0, 24] and list(seen.ids) == ["c", "c"]
    assert_array_equal(seen.points, make(table).points[[3, 5]])
    assert align(make(table), wanted, None, None)[1].points.shape == (0, 3)


def test_a_curve_has_one_origin(dated, make):
    training, b = make(dated), dated[3:]
    assert list(align(training, b[2:], b[1:2], True)[0].times) == [24]
    assert list(align(training, b[2:], b[1:2], False)[0].times) == [21]
    assert list(align(training, b[2:], None, False)[0].times) == [0]
    assert list(align(training, make(b[2:]), make(b[:2]), False)[0].times) == [24]
    assert list(align(training, make(b).take([2]), None, False)[0].times) == [24]
    assert list(align(training, make(b).take([2]), b[1:2], False)[1].times) == [3]
    assert list(align(training, b[:1], b[1:2], False)[1].times) == [3]
    as_text = b.assign(hours=b["hours"].dt.tz_convert("Asia/Tokyo").astype(str))
    assert list(align(training, as_text, None, True)[0].times) == [0, 3, 24]


def test_time_spans_count_from_the_start_of_a_dated_curve(dated, make):
    c = new(dated)
    spans = c.assign(hours=pd.to_timedelta([5, 6, 7], unit="h"))
    at, seen = align(make(dated), spans[2:], spans[:2])
    assert (list(at.times), list(seen.times)) == ([7], [5, 6])
    assert list(align(make(dated), spans, c)[1].times) == [0, 3, 24]
    with pytest.raises(InputError, match="in the same way"):
        align(make(dated), c, spans)


def test_a_stated_origin_holds_for_new_curves(dated, make):
    assert align(make(dated, origin="2010-10-30"), new(dated))[0].times[0] == 12
    dated["go"] = dated.groupby("storm")["hours"].transform("min")
    training, c = make(dated, origin="go"), new(dated)
    at, seen = align(training, c[2:], c[1:2].drop(columns="go"))
    assert (at.times[0], seen.times[0]) == (24, 3)
    with pytest.raises(InputError, match="'go', which curve 'c' lacks"):
        align(training, c.drop(columns="go"))
    with pytest.raises(InputError, match="two values of its origin"):
        align(training, c, c.assign(go=c["go"] + pd.Timedelta(seconds=1)))


def test_times_must_be_of_the_training_kind(table, dated, make):
    with pytest.raises(InputError, match="holds numbers"):
        align(make(dated), new(table))
    with pytest.raises(InputError, match="holds dates"):
        align(make(table), new(dated))


def test_use_training(table, make):
    training, b = make(table), table[3:]
    with pytest.raises(InputError, match=r"'b' were also fitted.*use_training=True"):
        align(training, b)
    assert len(align(training, b, None, False)[1]) == 0
    assert list(align(training, b, None, True)[1].times) == [0, 3, 24]
    given = pd.concat([b[:2], b[2:].assign(lat=5.0), b[2:].assign(hours=30.0)])
    assert list(align(training, b, given, True)[1].times) == [0, 3, 24, 24, 30]
    twice = make(pd.concat([table, table]))
    assert len(align(twice, b, b, True)[1]) == 6


def test_ids_that_do_not_match(table, make):
    training = make(table)
    with pytest.raises(InputError, match="curve 7, and '007' is in `given`"):
        align(training, table[:3].assign(storm=7), table[:3].assign(storm="007"))
    with pytest.raises(InputError, match="'A', and 'a' is in the training"):
        align(training, table[:3].assign(storm="A"), None, True)
    with pytest.raises(InputError, match="does not ask for"):
        align(training, new(table), table)
    with pytest.warns(DataWarning, match="rows of 'b'.*none of 'c'"):
        align(training, pd.concat([table[:3], new(table)]), table, False)
    assert set(align(training, table[:3], make(table), False)[1].ids) == {"a"}


@pytest.mark.parametrize("kind", ["table", "dated"])
def test_tables_are_rescaled_by_the_training_duration(kind, make, request):
    data = request.getfixturevalue(kind)
    training, c = make(data).rescale_time("length"), new(data)
    for at, given in [
        (c[2:], c[:2].drop(columns="length")),
        (c[2:].drop(columns="length"), make(c[:2]).rescale_time("length")),
        (make(c[2:]).rescale_time("length"), make(c[:2])),
        (pd.DataFrame({"storm": ["c"], "progress": 0.5}), c[:2]),
    ]:
        wanted, seen = align(training, at, given)
        assert (list(wanted.times), list(seen.times)) == ([0.5], [0, 0.0625])
    with pytest.raises(InputError, match="rescaled by its own span"):
        align(training, c, make(c[:2]).rescale_time())
    with pytest.raises(InputError, match="Add the column 'length'"):
        align(training, c.drop(columns="length"))
    with pytest.raises(InputError, match="two values of its duration"):
        align(training, c, c.assign(length=50))


def test_curves_that_all_start_at_zero_need_no_first_row(table, make):
    assert list(align(make(table).rescale_time("length"), new(table)[2:])[0].times) == [0.5]


def test_training_on_own_spans(table, make):
    training, c = make(table).rescale_time(), new(table)
    assert list(align(training, make(c).rescale_time())[0].times) == [0, 0.125, 1]
    assert list(align(training, table[4:5], None, True)[0].times) == [0.125]
    for at, given in [(c, None), (make(c[1:]).rescale_time(), c[:1])]:
        with pytest.raises(InputError, match="duration of curve 'c' is unknown"):
            align(training, at, given)


def test_resampled_times_stay_exact(dated, make):
    training = make(dated).rescale_time().resample(8)
    at, seen = align(training, training, None, True)
    assert_array_equal(at.times, training.times)
    assert_array_equal(seen.times, training.times)


def test_read_points(table, make):
    training = make(table)
    for points in (table, training, training.points, table[["lat", "lon"]].to_numpy()):
        assert_allclose(read_points(training, points, 6), training.points, atol=1e-15)
    assert read_points(training, [0, 90], 1).round(12).tolist() == [[0, 1, 0]]
    for points, message in [
        (table[:2], "has 2 rows"),
        (np.ones((6, 4)), "has shape"),
        (table[["lat"]], "no column 'lon'"),
        (make(table, manifold="euclidean"), "lies on Euclidean"),
    ]:
        with pytest.raises(InputError, match=message):
            read_points(training, points, 6)
