"""Random curves, written in random dialects, read back as they were."""

import csv
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from wgpfr_bayes.data import Curves, read_curves

IDS = ["007", "NA", "Zoé", "a, b", "x;y", 'say "hi"', "1e5", "null", "#1"]
DATES = ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M:%S"]
DIALECTS = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t|"),
        "decimal": st.sampled_from(".,"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "case": st.sampled_from([str.upper, str.title, " {} ".format]),
        "dates": st.sampled_from(DATES),
        "title": st.booleans(),
        "empty rows": st.booleans(),
        "hemispheres": st.booleans(),
    }
)


def random_table(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 12)
    seconds = pd.to_timedelta(rng.integers(0, 2e9, count), unit="s")
    table = pd.DataFrame(
        {
            "storm": rng.choice(IDS, count),
            "time": (pd.Timestamp("1960-01-01") + seconds).as_unit("us"),
            "lat": rng.uniform(-90, 90, count),
            "lon": rng.uniform(-180, 180, count).round(3),
            "size": rng.normal(size=count) * 10.0 ** rng.integers(-8, 8),
        }
    )
    table.loc[0, "time"] = pd.Timestamp("2001-02-25")  # shows whether the day comes first
    table.loc[1, ["lat", "lon"]] = np.nan
    return table


def written(table, dialect):
    def number(value, sides=None):
        if np.isnan(value):
            return ""
        text = f"{abs(value)}{sides[int(value < 0)]}" if sides and dialect["hemispheres"] else value
        return str(text).replace(".", dialect["decimal"])

    file = io.StringIO()
    writer = csv.writer(
        file,
        delimiter=dialect["delimiter"],
        quoting=dialect["quoting"],
        lineterminator=dialect["newline"],
    )
    writer.writerows([["Tracks, 1960 to now"], []] * dialect["title"])
    writer.writerow(map(dialect["case"], table.columns))
    for storm, time, lat, lon, size in table.itertuples(index=False):
        date = time.strftime(dialect["dates"])
        writer.writerow([storm, date, number(lat, "NS"), number(lon, "EW"), number(size)])
        writer.writerows([[]] * dialect["empty rows"])
    return file.getvalue().encode(dialect["encoding"])


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 2**32), dialect=DIALECTS)
def test_round_trip(tmp_path_factory, seed, dialect):
    table = random_table(seed)
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes(written(table, dialect))
    expected = Curves.from_frame(
        table, manifold="sphere", curve="storm", time="time", point=["lat", "lon"]
    )
    curves = read_curves(path)
    assert_frame_equal(curves.table.rename(columns=str.lower), expected.table, check_exact=True)
    assert_array_equal(curves.times, expected.times)
    assert_array_equal(curves.points, expected.points)
