"""Stretches, peaks, terms and pairs, against closed forms and textbook tests."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import wgpfr_bayes as wg
from tests.drawn import TIMES, as_curves, means_of, noisy, smooth

FINE = np.linspace(0, 1, 101)


@pytest.fixture(scope="module")
def wave():
    """The effect is 3 sin(2 pi t) exp(-t), whose peak is 2.366 at t = 0.225."""
    rng, g = np.random.default_rng(0), np.arange(40) % 2
    effect = 3 * np.sin(2 * np.pi * TIMES) * np.exp(-TIMES)
    return means_of("~ g", as_curves(0.5 * smooth(rng, 40) + g[:, None] * effect, g=g))


def levels(values):
    """Curves that keep one value, so that a test of the whole curve is a textbook test."""
    return values[:, None] + np.random.default_rng(1).normal(0, 1e-3, (len(values), len(TIMES)))


def test_stretches_end_where_the_band_meets_zero(wave):
    effect = wave.effect("g", FINE)
    table = wg.intervals(effect)
    assert list(np.sign(table["largest"])) == [1, -1]
    edges = effect["simultaneous_lower"][:, 0], effect["simultaneous_upper"][:, 0]
    for edge, (_, row) in zip(edges, table.iterrows(), strict=True):
        assert_allclose(np.interp([row["start"], row["end"]], FINE, edge), 0, atol=1e-9)
    assert table["largest"][0] == effect["mean"].max()


def test_a_change_of_sign_between_two_times_parts_the_stretches(wave):
    assert len(wg.intervals(wave.effect("g", [0.25, 0.75]))) == 2


def test_no_effect_gives_an_empty_table(wave):
    table = wg.intervals(wave.contrast({"g": 1}, {"g": 1}))
    assert table.empty and list(table) == ["start", "end", "largest", "time"]


def test_the_plot_names_the_users_column(wave):
    effect = wave.effect("g").assign_coords(column=["flexion"])
    assert wg.plots.effect(effect)[0].get_ylabel() == "flexion"


def test_the_plot_shades_the_stretches(wave):
    effect = wave.effect("g")
    (panel,) = wg.plots.effect(effect)
    spans = [
        (p.get_x(), p.get_x() + p.get_width()) for p in panel.patches if p.get_gid() == "stretch"
    ]
    assert_allclose(spans, wg.intervals(effect)[["start", "end"]])


def test_a_peak_is_found_with_its_intervals(wave):
    (_, first), (_, second) = (
        next(wg.peak(wave.effect("g"), between).iterrows()) for between in (None, (0.5, 1))
    )
    assert first["time_lower"] < 0.225 < first["time_upper"] < first["time_lower"] + 0.05
    assert first["height_lower"] < 2.366 < first["height_upper"]
    assert second["time_lower"] < 0.725 < second["time_upper"]


def test_a_peak_at_one_time_has_that_times_t_interval(wave):
    effect = wave.effect("g", FINE)
    row, band = wg.peak(effect, (0.3, 0.3)).iloc[0], effect.isel(time=30, coordinate=0)
    assert_allclose(
        row[["height_lower", "height_upper"]], [band["lower"], band["upper"]], atol=0.02
    )


def test_the_peak_of_no_effect_may_be_zero_and_lies_within_a_wide_margin():
    rng = np.random.default_rng(0)
    curves = as_curves(noisy(rng, 40 * 5).reshape(40, 5, -1).mT, g=np.arange(40) % 2)
    effect = means_of("~ g", curves).effect("g")
    tables = [wg.peak(effect, margin=margin) for margin in (0.5, 3)]
    assert tables[0]["height_lower"].item() == 0 < tables[0]["height"].item()
    assert [table["equivalent"].item() for table in tables] == [False, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: wg.peak(fit.effect("g"), (2, 3)), "holds none of the result's times"),
        (lambda fit: wg.peak(fit.effect("g"), 0.5), "a first and a last time"),
        (lambda fit: wg.intervals(fit), "takes what fit.effect"),
        (lambda fit: wg.intervals(fit.modes(1)), "needs the bands"),
        (lambda fit: wg.peak(fit.effect("g").isel(coordinate=0)), "Select with a list"),
        (lambda fit: fit.pairwise("age"), "Choose from \\['g'\\]"),
        (lambda fit: fit.with_uncertainty("model").anova(), "needs uncertainty"),
    ],
)
def test_what_cannot_be_answered_is_refused(wave, call, message):
    with pytest.raises(wg.InputError, match=message):
        call(wave)


def test_p_is_welchs_for_curves_that_keep_their_level():
    rng, g = np.random.default_rng(3), np.arange(24) % 2
    values = rng.normal(0, 1, 24) + 0.9 * g
    expected = scipy.stats.ttest_ind(values[g == 0], values[g == 1], equal_var=False).pvalue
    found = means_of("~ g", as_curves(levels(values), g=g)).anova()["p"].item()
    assert 0.01 < expected < 0.5 and found == pytest.approx(expected, rel=0.3)


def test_terms_have_the_sums_of_squares_of_type_two():
    rng = np.random.default_rng(0)
    a, b = rng.choice(3, 300, p=[0.2, 0.3, 0.5]), rng.choice(2, 300, p=[0.3, 0.7])
    values = rng.normal(0, 0.3, 300) + a + 2 * b + 1.5 * (a == 2) * b
    curves = as_curves(levels(values), a=np.array(list("xyz"))[a], b=b)
    table = means_of("~ a * b", curves).anova()

    def left(*codes):
        design = np.hstack([np.eye(each.max() + 1)[each] for each in codes])
        return np.mean((values - design @ np.linalg.lstsq(design, values)[0]) ** 2)

    squares = np.array([left(b), left(a), left(a, b)]) - [left(a, b), left(a, b), left(2 * a + b)]
    assert list(table.index) == ["a", "b", "a:b"]
    assert_allclose(table["size"], np.sqrt(squares), rtol=0.02)
    assert_allclose(table["share"], squares / values.var(), rtol=0.03)


def test_the_table_does_not_depend_on_the_reference_or_the_intercept():
    rng, g = np.random.default_rng(0), np.array(list("abc") * 8)
    curves = as_curves(noisy(rng, 24) + 1.2 * (g == "c")[:, None], g=g)
    formulas = "~ g", "~ C(g, reference='c')", "~ 0 + g"
    first, *others = (means_of(each, curves).anova()[["size", "p"]] for each in formulas)
    for other in others:
        assert_allclose(other, first, atol=0.02)


def test_pairs_are_the_contrasts_under_a_wider_band():
    truth = wg.datasets.simulate("sphere", 18, 10).curves
    fit = means_of("~ g", truth.assign(g=np.array(list("abc"))[truth.index // 6]))
    pairs, one = fit.pairwise("g"), fit.contrast({"g": "b"}, {"g": "c"})
    assert list(pairs["pair"].values) == ["a to b", "a to c", "b to c"]
    own = pairs.sel(pair="b to c")
    assert_allclose(own["length"], one["length"], rtol=1e-6)
    widths = [each["simultaneous_upper"] - each["mean"] for each in (own, one)]
    assert widths[0].mean() > 1.05 * widths[1].mean()
    assert list(wg.peak(pairs).index) == list(pairs["pair"].values)
    assert "a to c" in set(wg.intervals(pairs)["pair"])
    assert len(wg.plots.effect(pairs)) == 2


def test_each_part_of_a_product_has_its_own_row():
    rng, g = np.random.default_rng(0), np.arange(20) % 2
    table = wg.datasets.simulate("sphere", 20, 16, effect=0).curves.to_frame()
    table = table.assign(g=np.repeat(g, 16), wind=(10 * noisy(rng, 20) + 50 * g[:, None]).ravel())
    roles = {"curve": "curve", "time": "time", "point": {"place": list("xyz"), "wind": "wind"}}
    curves = wg.Curves.from_frame(table, manifold={"place": "sphere", "wind": "euclidean"}, **roles)
    fit = means_of("~ g", curves)
    assert list(wg.intervals(fit.effect("g", prob=0.99))["part"]) == ["wind"]
    assert wg.peak(fit.effect("g")).loc["wind", "height"] == pytest.approx(55, abs=8)
    assert fit.anova()["wind_size"].item() == pytest.approx(25, abs=3)
