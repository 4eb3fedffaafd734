import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.formula.design import Design
from wgpfr_bayes.model.formula.parse import Formula


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    columns = {
        "g": list("bca") * 6,
        "k": [10, 2] * 9,
        "x": rng.uniform(1, 5, 18),
        "wind (kt)": rng.normal(size=18),
        "flag": [True] * 7 + [False] * 11,
    }
    return pd.DataFrame(columns, index=[f"c{index}" for index in range(18)])


def design(text, table):
    return Design(Formula(text), table)


def test_matrix_equals_hand_coding(table):
    made = design("~ g * x + flag", table)
    b, c, x = table.g == "b", table.g == "c", table.x
    assert made.terms == ("Intercept", "g[T.b]", "g[T.c]", "x", "flag", "g[T.b]:x", "g[T.c]:x")
    assert_array_equal(made.matrix.T, [np.ones(18), b, c, x, table.flag, b * x, c * x])
    assert made.matrix.dtype == np.float64


@pytest.mark.parametrize(
    "text",
    [
        "~ 1",
        "g",
        "~ 0 + g",
        "~ x - 1",
        "~ g:C(k)",
        "~ g / x",
        "~ x %in% g",
        "~ (g + x + k) ** 2",
        "~ scale(log(x)) + center(k) + scale(k):x",
        "~ poly(x, 3)",
        "~ g * poly(x, degree=2)",
        "~ bs(x, df=5)",
        "~ `wind (kt)` + I(-`wind (kt)` ** 2 / 3 + x)",
        "~ exp(x) + log2(x):k + I(x > 3)",
    ],
)
def test_training_and_new_rows_equal_formulaics_own_evaluation(text, table):
    new = table.iloc[[4, 1]].assign(x=[2.5, 3.5])
    made, reference = design(text, table), formulaic.model_matrix(text, table)
    assert_allclose(made.matrix, reference.to_numpy(float), atol=1e-12)
    expected = reference.model_spec.get_model_matrix(new).to_numpy(float)
    assert_allclose(made.rows(new), expected, atol=1e-12)


def test_no_terms(table):
    made = design("~ 0", table[[]])
    assert (made.terms, made.matrix.shape, made.rows(table[:2]).shape) == ((), (18, 0), (2, 0))


def test_columns_are_those_that_remain():
    assert Formula("~ log(`a b`) * g + I(x / g) + z - z").columns == ("a b", "g", "x")


@pytest.mark.parametrize("name", ["log", "C", "scale", "np", "class", "g", "pilot's", "a|b~c", "µ"])
def test_a_column_may_have_any_name(name, table):
    made = design(f"~ `{name}` + log(`{name}`)", table[["x"]].rename(columns={"x": name}))
    assert_allclose(made.matrix[:, 1:].T, [table.x, np.log(table.x)])


@pytest.mark.parametrize("dtype", [object, "string", pd.CategoricalDtype(list("czba"))])
def test_design_depends_on_the_values_alone(dtype, table):
    first = design("~ g + C(k)", table)
    second = design("~ g + C(k)", table.astype({"g": dtype, "k": float})[::-1])
    assert first.terms == second.terms == ("Intercept", "g[T.b]", "g[T.c]", "C(k)[T.10]")
    assert_array_equal(first.matrix, second.matrix[::-1])


def test_a_categorical_of_numbers_is_a_factor(table):
    assert design("~ k", table).terms == ("Intercept", "k")
    assert design("~ k", table.astype({"k": "category"})).terms == ("Intercept", "k[T.10]")


def test_reference_level(table):
    made = design("~ C(g, reference='c')", table)
    assert_array_equal(made.matrix[:, 1:].T, [table.g == "a", table.g == "b"])


def test_design_goes_to_a_worker(table):
    made = design("~ g + scale(x) + bs(x, 4):k", table)
    copy = pickle.loads(pickle.dumps(made))
    assert copy.formula == made.formula
    assert_allclose(copy.rows(table[:3]), made.matrix[:3])


def test_terms_are_found_by_name_or_by_column(table):
    made = design("~ g + C(k) + scale(x)", table)
    names = "Intercept", "g[T.c]", "k", "x", "g", "y"
    assert [made.terms_of(name) for name in names] == [[0], [2], [3], [4], [1, 2], []]


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ C(g, 'b')", ["g (a against b)", "g (c:d against b)"]),
        ("~ 0 + g", ["g (b)", "g (c:d)"]),
        ("~ poly(x, 2)", ["x (degree 1)", "x (degree 2)"]),
        ("~ scale(x) + I(x**2)", ["one standard deviation of x", "x ** 2"]),
        ("~ g * log(x)", ["g (b against a) by log(x)", "g (c:d against a) by log(x)"]),
    ],
)
def test_terms_are_put_in_plain_words(formula, words):
    made = design(formula, pd.DataFrame({"g": ["a", "b", "c:d"] * 4, "x": np.arange(1.0, 13)}))
    assert [made.in_words(term) for term in made.terms[-2:]] == words


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("y ~ x", "left-hand side"),
        ("~ x | g", "outside a grouping"),
        ("~ x * (1 | g)", "outside a grouping"),
        ("~ (1 || g)", "Write a grouping as"),
        ("~ (1 | g + x)", "Write a grouping as"),
        ("~ (concurrent(x) | g)", "constant along"),
        ("~ log(concurrent(x))", "Transforms go inside"),
        ("~ np.log(x)", "not run as Python"),
        ("~ I(x.real)", "not run as Python"),
        ("~ I(x[0])", "not run as Python"),
        ("~ {[x for x in g]}", "not run as Python"),
        ("~ I((lambda: x)())", "not run as Python"),
        ("~ log(x, x)", "not run as Python"),
        ("~ log(poly(x, 2))", "not run as Python"),
        ("~ poly(x, 1000)", "from 1 to 20"),
        ("~ C(g, Sum)", "reference="),
        ("~ I(2)", "no column"),
        ("~ x + 2", "bare 2"),
        ("~ .", "Name each column"),
        ("~ Intercept", "Rename"),
        ("~ x y", "Cannot read"),
        ("~ x +", "Cannot read"),
        ("~ log(x", "Cannot read"),
        ("~ `x", "Cannot read"),
        ("~", "must be text"),
        (None, "must be text"),
    ],
)
def test_refused_formulas(text, reason):
    with pytest.raises(InputError, match=reason):
        Formula(text)


@pytest.mark.parametrize("text", ["~ {call}", "{call} ~ x", "~ I(x + {call})", "~ C(g, {call})"])
def test_python_in_a_formula_does_not_run(text, table, tmp_path):
    marker = tmp_path / "marker"
    with pytest.raises(InputError):
        design(text.format(call=f"open({str(marker)!r}, 'w')"), table)
    assert not marker.exists()


def test_random_text_gives_a_design_or_an_input_error(table):
    words = [*"~+-*:/^()[]{},`'012xgk|.=%", "**", "log(", "C(", "I(", "poly(", "%in%"]
    rng, made = np.random.default_rng(0), 0
    for _ in range(5000):
        try:
            result = design(" ".join(rng.choice(words, rng.integers(1, 6))), table)
        except InputError:
            continue
        made += 1
        assert result.matrix.shape == (18, len(result.terms))
    assert made > 100


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        ("~ table", {}, "column 'table'.*'g'"),
        ("~ x", {"x": np.nan}, "'x' is empty for curve 'c3'"),
        ("~ g", {"g": " "}, "'g' is empty for curve 'c3'"),
        ("~ scale(x)", {"x": np.inf}, "inf for curve 'c3'"),
        ("~ scale(log(x))", {"x": -1.0}, "nan for curve 'c3'"),
        ("~ log(g)", {}, "curve 'c0' has 'b' in column 'g'"),
        ("~ C(g, 'z')", {}, "reference"),
        ("~ poly(k, 2)", {}, "distinct values"),
        ("~ x + k + g + I(2 * x - k)", {}, r"I\(2 \* x - k\) is a linear combination of x, k\."),
        ("~ I(x > 9)", {}, "zero for every curve"),
        ("~ C(x) + g", {}, "20 terms.*18 curves"),
    ],
)
def test_refused_tables(text, change, message, table):
    for column, value in change.items():
        table.loc["c3", column] = value
    with pytest.raises(InputError, match=message):
        design(text, table)


@pytest.mark.parametrize(
    ("text", "values", "message"),
    [
        ("~ z", "same", "'same' for every curve"),
        ("~ z", 0.1, "combination of Intercept"),
        ("~ scale(z)", 2.0, r"scale\(z\)"),
        ("~ z", pd.date_range("2020", periods=18), "dates"),
        ("~ z", ["a", 1] * 9, "mixes"),
    ],
)
def test_refused_columns(text, values, message, table):
    with pytest.raises(InputError, match=message):
        design(text, table.assign(z=values))


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        ("~ g", {"g": "z"}, "'c5' has 'z' in column 'g'"),
        ("~ C(k)", {"k": 3}, "'c5' has 3 in column 'k'"),
        ("~ x", {"x": "3"}, "needs numbers"),
        ("~ bs(x, 4)", {"x": 9.0}, "'c5' lies outside"),
    ],
)
def test_refused_new_rows(text, change, message, table):
    made = design(text, table)
    with pytest.raises(InputError, match=message):
        made.rows(table.loc[["c5"]].assign(**change))


def test_rank_does_not_depend_on_units(table):
    table = table.assign(x=table.x * 1e-200, k=table.k * 3600 + 1.7e9)
    assert len(design("~ x + k", table).terms) == 3
    with pytest.raises(InputError, match="deficient rank"):
        design("~ x + z", table.assign(z=table.x * 1e300))


def test_a_name_with_spaces_is_told_to_use_backticks():
    with pytest.raises(InputError, match="backticks"):
        Formula("~ Genesis Region")


@pytest.mark.parametrize("text", ["~ g", "~ 0 + g", "~ C(g) * x", "~ flag:g"])
def test_levels_that_start_with_underscores_are_like_any_other(table, text):
    names = {"a": "A", "b": "__b", "c": "__c__"}
    plain, odd = design(text, table), design(text, table.assign(g=table.g.map(names)))
    assert_array_equal(odd.matrix, plain.matrix)
    assert [term.replace("_", "").replace("[A]", "[a]") for term in odd.terms] == list(plain.terms)


def test_a_column_may_start_with_underscores(table):
    odd = design("~ __g + __x", table.rename(columns={"g": "__g", "x": "__x"}))
    assert_array_equal(odd.matrix, design("~ g + x", table).matrix)
