"""Inputs that are easily misread, each with the right result. Every case stands for a kind."""

import ezc3d
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import wgpfr_bayes as wg
from wgpfr_bayes import Curves, InputError, read_curves
from wgpfr_bayes.data import align

pytestmark = pytest.mark.filterwarnings(
    "error::wgpfr_bayes.errors.DataWarning", "ignore:.*lack some coordinates"
)


def test_markers_match_by_name(case):
    shapes = case("marker_order", manifold="kendall3d")
    assert shapes.manifold.dist(*np.split(shapes.points, 2)).max() < 1e-7
    assert_allclose(*np.split(case("marker_order", point="Hip").points, 2))


def test_files_with_other_markers_are_refused(case_text, write):
    first = write(case_text("marker_order/a.trc"), "a.trc")
    second = write(case_text("marker_order/a.trc").replace("Toe", "Heel"), "b.trc")
    with pytest.raises(InputError, match="different points"):
        read_curves([first, second], manifold="kendall3d")
    assert len(read_curves([first, second], point="Knee")) == 2


def test_lengths_get_one_unit(case, write):
    assert_allclose(case("marker_units", point="Hip").points[[0, 3]], [[0, 900, 0]] * 2)
    assert_allclose(*np.split(case("column_units", manifold="euclidean").points, 2))
    files = [
        write(f"time,y\ns,{unit}\n0,{y}\n1,{y}\n", f"{y}.csv")
        for unit, y in (("m", 2), ("cm", 200))
    ]
    curves = read_curves(files, manifold="euclidean", point="y")
    assert_allclose(curves.points, 2)
    assert any("from cm to m" in note for note in curves.notes)


def test_other_units_that_differ_are_refused(case, write):
    with pytest.raises(InputError, match=r"'knee_angle_r' is in rad in .*b.sto, but in deg"):
        case("angle_units", point="knee_angle_r", manifold="euclidean")
    files = [write(f"time ({unit}),y\n0,1\n1,2\n", f"{unit}.csv") for unit in ("s", "ms")]
    with pytest.raises(InputError, match="'time' is in ms"):
        read_curves(files, manifold="euclidean", time="time", point="y")


def test_rotation_matrices_are_rotations(case):
    curves = case("rotation_matrix.csv")
    table = curves.to_frame()
    names = list(table.filter(like="R"))
    matrices = table[names].to_numpy().reshape(-1, 3, 3)
    assert_allclose(wg.SO3.to_rotation(curves.points).as_matrix(), matrices, atol=1e-5)
    roles = {"manifold": "so3", "curve": "file", "time": "time"}
    by_columns = Curves.from_frame(table, point=sorted(names, key=lambda n: n[::-1]), **roles)
    assert_allclose(by_columns.points, curves.points)
    with pytest.raises(InputError, match="row 0 is no rotation"):
        Curves.from_frame(table.assign(R11=-2.0), point=names, **roles)


def test_a_whole_symmetric_matrix_is_a_covariance(write):
    assert read_curves(write("t,s11,s12,s21,s22\n0,2,1,1,3\n1,2,0,0,3\n")).manifold == wg.SPD(2)


def test_the_refusal_of_euler_angles_converts_them(write):
    path = write("time,roll,pitch,yaw\n0,10,20,30\n1,11,21,31\n")
    for options in ({}, {"manifold": "so3", "point": ["roll", "pitch", "yaw"]}):
        with pytest.raises(InputError, match=r"SO3.from_rotation\(Rotation.from_euler"):
            read_curves(path, **options)
    assert wg.SO3.from_rotation(Rotation.from_euler("xyz", [0, 0, 0], degrees=True))[0] == 1


def test_a_time_that_never_moves_is_no_time(case, write):
    curves = case("age_class.csv", curve="BirdID")
    assert curves.schema.dated and list(curves.times[:4]) == [0, 1, 2, 3]
    with pytest.raises(InputError, match="'age' does not change along any curve"):
        read_curves(write("id,age,step,lat,lon\na,5,0,1,2\na,5,1,2,3\nb,6,0,1,2\nb,6,1,3,4\n"))


def test_ids_that_start_again_get_the_right_advice(case):
    options = {"manifold": "euclidean", "point": "score", "time": "week"}
    with pytest.raises(InputError, match=r"curve=\['treatment', 'subject'\]"):
        case("ids_restart_by_arm.csv", **options)
    assert len(case("ids_restart_by_arm.csv", curve=["treatment", "subject"], **options)) == 8


@pytest.mark.parametrize(
    "twin", ["ana b", "Ana B.", " Ana B", "Ana_B", "AnaB", "'Ana B'", "Ana B\u200b"]
)
def test_ids_that_differ_only_in_spelling(twin, case, table, make):
    with pytest.raises(InputError, match="'Ana' and 'ana', which differ only in letter case"):
        case("id_letter_case.csv")
    with pytest.raises(InputError, match="one spelling"):
        make(table.assign(storm=["Ana B"] * 3 + [twin] * 3))


@pytest.mark.parametrize("pair", [("1.1", "11"), ("A+", "A-"), ("-1", "1"), ("1_11", "11_1")])
def test_ids_that_really_differ(pair, table, make):
    assert len(make(table.assign(storm=np.repeat(pair, 3)))) == 2


def test_hidden_markers_are_missing(case):
    curves = case("occluded_zeros.trc", manifold="kendall3d")
    seen = curves.points[curves.observed]
    assert 0 < len(seen) < 8 and curves.manifold.dist(seen[1:], seen[:-1]).max() < 0.02


def test_a_fix_at_zero_is_missing(case, table, make):
    curves = case("fix_at_zero.csv")
    assert list(np.flatnonzero(~curves.observed)) == [3] and "0, 0" in curves.notes[0]
    assert curves.to_frame().lat.isna().sum() == 1
    spoiled = table.assign(lat=[10, 0, 12, 1, 2, 3], lon=[50, 0, 52, 7, 8, 9])
    assert make(spoiled).observed.sum() == 5
    with pytest.warns(wg.DataWarning, match="at 0, 0, and counts as missing"):
        assert len(align(make(table), spoiled, spoiled, False)[1]) == 5
    assert make(table.assign(lat=[0, 2, 4, -5, 0, 5], lon=[0, 2, 4, -9, 0, 9])).observed.all()
    with pytest.raises(InputError, match="Every fix is at 0, 0"):
        case("all_zero_fixes.txt", time="Counter")


def test_rows_that_their_source_marks_as_no_measurement(case):
    assert len(case("nofix.csv", curve="file").times) == 4
    argos = case(
        "argos_class_z.txt", point=["Lat1(N)", "Long1(E)"], manifold="sphere", curve="file"
    )
    assert len(argos.times) == 4 and "Z" not in set(argos.table["Fix"])
    assert list(case("ibtracs_interpolated.csv").times) == [0, 6, 12]


def test_a_code_for_no_data_is_missing(write):
    options = {"manifold": "euclidean", "point": "y"}
    assert list(read_curves(write("t,y\n0,3\n1,-999\n2,4\n"), **options).observed) == [1, 0, 1]
    assert read_curves(write("t,y\n0,-900\n1,-999\n2,-400\n"), **options).observed.all()


@pytest.mark.parametrize(
    "codes", ["-99.9", "-999.25", "9999", "999.9", "-32768", "1e20", "9.96921e36", "-999 -9999"]
)
def test_other_codes_for_no_data(codes, write):
    rows = [f"{t},{y}" for t, y in enumerate(["3.5", "4.5", *codes.split()])]
    curves = read_curves(write("\n".join(["t,y", *rows])), manifold="euclidean", point="y")
    assert list(curves.points[curves.observed, 0]) == [3.5, 4.5]


def test_real_values_that_look_like_codes_stay(write):
    rows = "0,20,-99,999,failed\n1,20,-98.1,1005,failed\n2,20,-98,1006,failed\n"
    curves = read_curves(write("t,lat,lon,pressure,status\n" + rows))
    assert curves.observed.sum() == 3 and list(curves.table.pressure) == [999, 1005, 1006]


@pytest.mark.parametrize(
    "flags", ["Interpolated N Y", "imputed 0 1", "source GPS Interpolated", "fix_attempt ok Failed"]
)
def test_other_marks_of_rows_without_a_measurement(flags, write):
    name, good, bad = flags.split()
    rows = f"t,lat,lon,{name}\n0,50,8,{good}\n1,50.1,8,{bad}\n2,50.2,8,{good}\n"
    assert list(read_curves(write(rows)).times) == [0, 2]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("date", [30122023, 31122023, 1012024]),
        ("date", [123023, 123123, 10124]),
        ("week", [202351, 202352, 202401]),
        ("time", [800, 830, 900, 930]),
        ("stamp", [0, 1_700_000_000, 1_700_000_060]),
    ],
)
def test_more_dates_in_disguise_are_refused(name, values):
    table = pd.DataFrame({"id": "a", name: values, "y": np.arange(len(values))})
    with pytest.raises(InputError, match="origin=0"):
        Curves.from_frame(table, manifold="euclidean", curve="id", time=name, point="y")


@pytest.mark.parametrize("decimals", [2, 3, 4, 5])
def test_singular_matrices_with_few_decimals_are_refused(decimals):
    roots = np.random.default_rng(decimals).normal(size=(200, 3, 3))
    singular = (roots[..., :2] @ roots[..., :2].mT).round(decimals)
    barely = singular[np.linalg.eigvalsh(singular)[:, 0] > 0.3 * 10.0**-decimals]
    with pytest.raises(InputError, match="to the precision"):
        wg.SPD(3).validate(barely[:4])
    assert len(wg.SPD(3).validate((roots @ roots.mT + np.eye(3)).round(decimals))) == 200
    assert len(wg.SPD(3).validate(np.diag([0.01, 0.01, 1])[None])) == 1


def test_southern_seasons_run_from_july(case):
    assert list(case("atcf_southern_seasons.dat").ids) == ["SH032018", "SH032019", "SH042018"]


def test_negative_courses_and_speeds_of_ais(case):
    table = case("ais_negative_course.csv").table
    assert_allclose(table[["COG", "SOG"]].T, [[270, np.nan, 200], [10, np.nan, 10]])


@pytest.mark.parametrize("factor", [1, 1000])
def test_counts_since_1970_are_dates(factor, case, table, make):
    assert_allclose(case("epoch_seconds.csv").times[4:8], np.arange(4) / 60)
    counted = table.assign(hours=factor * (1.7e9 + 3600 * table.hours + np.repeat([0, 9e6], 3)))
    curves = make(counted)
    assert curves.schema.dated and list(curves.times) == list(table.hours)
    assert list(align(curves, counted, None, False)[0].times) == list(table.hours)
    assert list(make(counted, origin=0).times) == list(counted.hours)


def test_a_counter_that_wraps_keeps_its_order(case):
    point = [f"Quat_q{k}" for k in range(4)]
    curves = case("counter_wraps.txt", time="PacketCounter", manifold="so3", point=point)
    assert list(curves.times) == list(range(65532, 65540))
    assert (np.diff(curves.points[:, 3]) > 0).all()


def test_matrices_that_are_singular_to_their_precision(case):
    with pytest.raises(InputError, match="not positive definite, to the precision"):
        case("rank_deficient_float32.csv")
    near = np.array([[[[1, 1 - 1e-8], [1 - 1e-8, 1]]]]) * np.pi
    assert Curves.from_arrays(near, [0], manifold="spd").observed.all()
    with pytest.raises(InputError, match="not positive definite"):
        Curves.from_arrays(
            np.array([[[[3.14159, 3.14158], [3.14158, 3.14158]]]]), [0], manifold="spd"
        )


def test_complex_points_are_refused():
    with pytest.raises(InputError, match="complex"):
        Curves.from_arrays(np.array([[[[2, 1j], [-1j, 2]]]]), [0], manifold="spd")


def test_vicon_by_marker_name(case, case_text, write):
    assert_allclose(case("vicon.csv", point="S1:HIP").points[:2], [[10, 20, 900], [11, 20, 900]])
    other = case_text("vicon.csv").replace("S1:HIP", "S2:KNEE").replace("S1:KNEE", "S2:HIP")
    files = [write(case_text("vicon.csv"), "a.csv"), write(other, "b.csv")]
    assert_allclose(read_curves(files, point="HIP").points[[0, 4], 2], [900, 500])
    write(other.replace("100,", "200,"), "b.csv")
    with pytest.raises(InputError, match="1/200s"):
        read_curves(files, point="HIP")


def test_c3d(tmp_path, write):
    trial, points = ezc3d.c3d(), np.random.default_rng(0).uniform(100, 900, (4, 4, 6))
    points[3], points[:3, 1, 2] = 1, np.nan
    trial["parameters"]["POINT"]["RATE"]["value"] = [50]
    trial["parameters"]["POINT"]["LABELS"]["value"] = ("S:Hip", "S:Knee", "S:Ankle", "S:Toe")
    trial["data"]["points"] = points
    trial.write(str(tmp_path / "walk.c3d"))
    knee = read_curves(tmp_path, point="Knee")
    assert_allclose(knee.points, points[:3, 1].T, rtol=1e-6)
    assert_allclose(knee.times, np.arange(6) / 50)
    assert read_curves(tmp_path / "walk.c3d", manifold="kendall3d").observed.sum() == 5
    with pytest.raises(InputError, match="not a readable C3D"):
        read_curves(write(b"no motion", "other.c3d"))


def test_a_c3d_file_that_was_cut_short_is_refused(tmp_path, write):
    trial = ezc3d.c3d()
    trial["parameters"]["POINT"]["RATE"]["value"] = [100]
    trial["parameters"]["POINT"]["LABELS"]["value"] = ("Hip", "Knee")
    trial["data"]["points"] = np.ones((4, 2, 500))
    trial.write(str(tmp_path / "whole.c3d"))
    with pytest.raises(InputError, match="of its 500 frames"):
        read_curves(write((tmp_path / "whole.c3d").read_bytes()[:9000], "cut.c3d"), point="Hip")


def test_headers(case):
    assert list(case("r_write_table.txt").times) == [0, 1, 2, 3]
    point = ["LATITUDE N/S", "LONGITUDE E/W"]
    curves = case("suffix_named_columns.csv", point=point, manifold="sphere")
    assert list(curves.table[point].iloc[0]) == [-33.45, -70.66]
    with pytest.raises(InputError, match=r"'Timestamp \(us\)', 'W Element', 'X Element'"):
        case("comma_header_with_spaces.csv")


def test_wide_files(case):
    curves = case("wide.csv", curve="subject")
    assert len(curves) == 4 and list(curves.times[:5]) == [0, 25, 50, 75, 100]
    assert list(curves.points[5:7, 0]) == [23.29, 19.01] and curves.table.group[5] == "b"
    for options in ({}, {"manifold": "euclidean", "point": [f"t{k}" for k in range(5)]}):
        aged = case("wide_with_age.csv", **options)
        assert aged.points.shape == (30, 1) and list(aged.ids[:2]) == ["s0", "s1"]


@pytest.mark.parametrize("form", ["{}", "{}%", "t{}", "week_{}", "week-{}", "X{}", "{} min"])
def test_the_headers_of_wide_tables(form, write):
    values, names = np.arange(6.0).reshape(2, 3) + 0.5, [form.format(t) for t in (1, 4, 12)]
    table = pd.DataFrame(values, ["p", "q"], names)
    read = [
        Curves.from_frame(table, wide=True),
        Curves.from_frame(table[names[::-1]].assign(g=1), wide=names, time="week", point="y"),
        read_curves(write(table.to_csv())),
        read_curves(write(table.to_csv(index=False, sep=";", decimal=","))),
        read_curves(write(table.to_csv(index_label="subject") + "Mean,2,3,4\n")),
    ]
    for curves in read:
        assert list(curves.times) == [1, 4, 12] * 2
        assert_allclose(curves.points[:, 0], values.ravel())


def test_wide_tables_with_several_coordinates_and_rows_of_one_subject(write):
    text = "subject,hip_0,hip_1,hip_2,knee_0,knee_1,knee_2\na,1,2,3,4,5,6\na,7,8,9,10,,12\n"
    with pytest.warns(wg.DataWarning, match="lack some coordinates"):
        curves = read_curves(write(text))
    assert curves.schema.point == ("hip", "knee") and list(curves.ids) == [1, 2]
    assert_allclose(curves.points[[0, 5]], [[1, 4], [9, 12]])
    with pytest.raises(InputError, match="'a' has several rows"):
        read_curves(write(text), curve="subject")


def test_what_only_looks_wide(write):
    channels = write("time,ch1,ch2,ch3\n0,1,2,3\n1,4,5,6\n")
    curves = read_curves(channels, manifold="euclidean", point=["ch1", "ch2", "ch3"])
    assert curves.points.shape == (2, 3)
    with pytest.raises(InputError, match="may be times, or a row of data"):
        read_curves(write("20.5,21.25,24.0\n19.5,22.0,23.5\n"))
    with pytest.raises(InputError, match="may be times, or a row of data"):
        read_curves(write("81,90,96,104\n76,88,95,101\n"))
    for header in ("month,rat1,rat2,rat3", "Wavelength (nm),Sample 1,Sample 2,Sample 3"):
        with pytest.raises(InputError, match="may be times, or curves"):
            read_curves(write(f"{header}\n1,200,210,190\n2,205,215,199\n"))


@pytest.mark.parametrize(
    "header",
    [
        "cd4_week0,cd4_week0.5,cd4_week1",
        "T0,t0p5,t1",
        "0.0E+00,5.0e-01,1e0",
        "VO2_0,VO2_0.5,VO2_1",
    ],
)
def test_wide_headers_with_further_digits(header, write):
    assert list(read_curves(write(f"id,{header}\na,7,8,9\n")).times) == [0, 0.5, 1]


@pytest.mark.parametrize("header", ["30min,1h,2h,4h", "day1,day3,day7,week2", "baseline,t1,t2,t3"])
def test_no_time_of_a_wide_table_becomes_a_covariate(header, write):
    path = write(f"id,{header}\na,6,7,8,9\n")
    with pytest.raises(InputError, match="may be a further time"):
        read_curves(path)
    with pytest.raises(InputError, match="may be a further time"):
        Curves.from_frame(pd.read_csv(path), wide=True)


def test_wide_files_are_joined_in_one_unit(write):
    def joined(*forms):
        headers = [",".join(form.format(t) for t in (1, 2, 3)) for form in forms]
        return read_curves(
            [write(f"id,{h}\n{k},7,8,9\n", f"{k}.csv") for k, h in enumerate(headers)]
        )

    assert_allclose(joined("t{} (mm)", "t{} (m)").points[[0, 3], 0], [7, 7000])
    for forms in (("day_{}", "week_{}"), ("t{} (kg)", "t{} (lb)"), ("hip_{}", "knee_{}")):
        with pytest.raises(InputError, match="one unit"):
            joined(*forms)


def test_wide_tracks_lie_on_the_globe(write):
    path = write("id,lon_0,lat_0,lon_6,lat_6,lon_12,lat_12\na,179,50,-179,51,-178,52\n")
    named = Curves.from_frame(pd.read_csv(path), wide=True, manifold="sphere", point=["lat", "lon"])
    for curves in (read_curves(path), Curves.from_frame(pd.read_csv(path), wide=True), named):
        assert_allclose(curves.manifold.to_columns(curves.points)[:2], [[50, 179], [51, -179]])


def test_day_numbers_under_a_name_that_does_not_say_so(write):
    rows = "".join(f"a,{45467.75 + k / 4},{28 + k},-94\n" for k in range(3))
    path = write("storm,time,lat,lon\n" + rows)
    with pytest.raises(InputError, match=r"spreadsheet's days.*origin=0"):
        read_curves(path)
    assert read_curves(path, origin=0).times[0] == 45467.75
    assert list(read_curves(write("storm,date,lat,lon\n" + rows)).times) == [0, 6, 12]
