import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.data.design import Design
from tvp_models.data.formula import split_formula
from tvp_models.data.timeline import Timeline, with_future


@pytest.fixture
def data():
    values = np.random.default_rng(0).uniform(1, 2, (24, 3))
    frame = pd.DataFrame(values, pd.period_range("2000Q1", periods=24, freq="Q"), ["y", "x", "z"])
    return frame.assign(regime=["low", "mid", "top"] * 8, season=frame.index.quarter)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("lag(x)", lambda d: d.x.shift()),
        ("lag(x, 3)", lambda d: d.x.shift(3)),
        ("lag(x, offset=2)", lambda d: d.x.shift(2)),
        ("lag(diff(log(x), 4))", lambda d: np.log(d.x).diff(4).shift()),
        ("np.sqrt(x)", lambda d: d.x**0.5),
        ("I(x**2 - 1 / z)", lambda d: d.x**2 - 1 / d.z),
        ("I(-x * 10**-2)", lambda d: -d.x / 100),
        ("I(x * (10000000000 * 10000000000))", lambda d: d.x * 1e20),
        ("{x + z}", lambda d: d.x + d.z),
        ("x:lag(z)", lambda d: d.x * d.z.shift()),
        ("I(x > 1.5)", lambda d: d.x > 1.5),
        ("I((x > 1.5) + (z > 1.5))", lambda d: 1 * (d.x > 1.5) + 1 * (d.z > 1.5)),
        ("I(lag(regime) == 'top')", lambda d: (1.0 * (d.regime == "top")).shift()),
        ("center(x)", lambda d: d.x - d.x.mean()),
        ("scale(diff(x))", lambda d: (d.x.diff() - d.x.diff().mean()) / d.x.diff().std()),
    ],
)
def test_a_term_is_what_pandas_computes(data, term, expected):
    design, expected = Design(f"y ~ 0 + {term}", data, {}), expected(data).dropna()
    assert design.index.equals(expected.index)
    np.testing.assert_allclose(design.x[:, 0], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("y ~ 1", ["Intercept"]),
        ("y ~ x - 1", ["x"]),
        ("y ~ -1 + x", ["x"]),
        ("y ~ x * z", ["Intercept", "x", "z", "x:z"]),
        ("y ~ x * z - z", ["Intercept", "x", "x:z"]),
        ("y ~ (x + z)**2", ["Intercept", "x", "z", "x:z"]),
        ("log(y) ~ . - regime - season", ["Intercept", "x", "z"]),
        ("y ~ regime", ["Intercept", "regime[T.mid]", "regime[T.top]"]),
        ("y ~ 0 + C(season)", [f"C(season)[{season}]" for season in range(1, 5)]),
    ],
)
def test_terms(data, formula, terms):
    assert Design(formula, data, {}).terms == terms


def test_a_dot_loses_no_numbered_column(data):
    data = data[["y", "x", "z"]]
    assert Design("y ~ .", data.set_axis(["y", 0, 2], axis=1), {}).terms == ["Intercept", "0", "2"]
    with pytest.raises(tvp.ConfigError, match="column named 1"):
        Design("y ~ .", data.set_axis(["y", 0, 1], axis=1), {})


@pytest.mark.parametrize(
    ("term", "codes"),  # of low, mid and top, as R gives them
    [
        ("C(regime, Sum)", [[1, 0], [0, 1], [-1, -1]]),
        ("C(regime, contr.sum)", [[1, 0], [0, 1], [-1, -1]]),
        ("C(regime, Treatment('mid'))", [[1, 0], [0, 0], [0, 1]]),
        ("C(regime, contrasts=contr.treatment(base='mid'))", [[1, 0], [0, 0], [0, 1]]),
        ("C(regime, contr.SAS)", [[1, 0], [0, 1], [0, 0]]),
        ("C(regime, levels=['top', 'rare', 'mid', 'low'])", [[0, 1], [1, 0], [0, 0]]),
        ("C(regime, Helmert())", [[-1, -1], [1, -1], [0, 2]]),
        ("C(regime, Diff)", np.array([[-2, -1], [1, -1], [1, 2]]) / 3),
        ("C(regime, Poly)", np.array([[-1, 1], [0, -2], [1, 1]]) / np.sqrt([2, 6])),
    ],
)
def test_contrasts(data, term, codes):
    design = Design(f"y ~ {term}", data, {})
    np.testing.assert_allclose(design.x[:3, 1:], codes, atol=1e-12)
    future = with_future(design, None, pd.DataFrame({"regime": ["top"]}))
    np.testing.assert_allclose(design.regressors(future)[-1, 1:], codes[2], atol=1e-12)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("C(regime, Summ)", "Did you mean 'Sum'"),
        ("C(regime, Sum('low'))", "only Treatment takes an argument"),
        ("C(regime, Treatment(low))", "text in quotes"),
        ("C(regime, Treatment('lwo'))", "Did you mean 'low'"),
        ("C(regime, levels=['low', 'mid'])", "lack 'top'"),
        ("C(regime, Sum, Poly)", "C takes a column, its contrasts and its levels"),
    ],
)
def test_faulty_contrasts_are_refused(data, term, message):
    with pytest.raises(tvp.TVPError, match=message):
        Design(f"y ~ {term}", data, {})


def test_a_misspelt_name_after_a_minus_gets_a_warning(data, monkeypatch):
    monkeypatch.setattr(tvp.TVPRegression, "fit_alone", lambda *arguments: None)
    with pytest.warns(tvp.TVPWarning, match="no column 'regme' .* Did you mean 'regime'"):
        tvp.TVPRegression("y ~ . - regme - z").fit(data)
    tvp.TVPRegression("y ~ . - Regime - 1 - `z` - date").fit(data.rename_axis("date"))


def test_a_binary_response_may_be_signs(data):
    signs = data.assign(y=np.where(data.y > 1.5, 1, -1))
    model = tvp.TVPRegression("y ~ 0 + lag(y)", family=tvp.Binomial())
    design = model.bind(signs).design
    np.testing.assert_array_equal(design.y, signs.y[1:] > 0)
    assert "-1 becomes 0" in design.notes["signs"]
    timeline = Timeline(design, with_future(design, 2, None), draws=2)
    timeline.record(len(data), np.array([0.0, 1.0]))
    assert timeline.regressors(len(data) + 1).tolist() == [[-1], [1]]  # the lag keeps the column's coding
    with pytest.raises(tvp.DataError, match="not negative"):
        model.bind(signs.assign(y=signs.y.where(signs.season > 1, 0)))


def test_columns_may_share_their_names_with_functions(data):
    accounts = data.rename(columns={"y": "C", "x": "I", "z": "exp"})
    design = Design("log(C) ~ 0 + I + I(I**2) + exp(exp) + C(season)", accounts, {})
    np.testing.assert_allclose(design.x[:, :3].T, [data.x, data.x**2, np.exp(data.z)])
    np.testing.assert_allclose(design.y, np.log(data.y))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + x**2", r"I\(x\*\*2\)"),
        ("y ~ x^2", r"I\(x\*\*2\)"),
        ("y ~ I(x^2)", r"I\(x\*\*2\)"),
        ("y ~ (x + z)**1000", "order 2, 3 or 4"),
        ("y ~ x / z", r"I\(a / b\)"),
        ("y ~ x - z", r"I\(a - b\)"),
        ("log(y) - lag(log(y)) ~ x", r"inside I\(\)"),
        ("y + z ~ x", "one target"),
        ("y ~ y + x", r"lag\(y\)"),
        ("y ~ diff(y)", "both sides"),
        ("scale(y) ~ x", "left side"),
        ("x + z", "one ~"),
        ("", "one ~"),
        ("y ~ x | z", "one ~"),
        ("y ~ lag(x", "Cannot read"),
        ("y ~ lgo(x)", "Did you mean 'log'"),
        ("y ~ log(x, 2)", "one argument"),
        ("y ~ lag(x, 0)", "1 or more"),
        ("y ~ lag(x, 1.5)", "whole number"),
        ("y ~ log(2)", "no column"),
        (None, "must be text"),
    ],
)
def test_a_bad_formula_is_refused_without_data(formula, message):
    with pytest.raises(tvp.ConfigError, match=message):
        tvp.TVPRegression(formula)


@pytest.mark.parametrize(
    "factor",
    [
        "x.cumsum()",
        "I(x.T)",
        "I(x[::-1])",
        "np.load(x)",
        "eval(x)",
        "I(lambda: x)",
        "I([v for v in x])",
        "I((v := x))",
        "log(*x)",
        "lag(x, **z)",
        "I(f'{x}')",
        "I(x if z else x)",
        "poly(x, 2)",
    ],
)
def test_what_is_not_on_the_allow_list_is_refused(factor):
    for formula in f"y ~ {factor}", f"{factor} ~ y":
        with pytest.raises(tvp.ConfigError):
            tvp.TVPRegression(formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ regimes", "Did you mean 'regime'"),
        ("regime ~ x", "'regime' must hold numbers"),
        ("y ~ log(regime)", "'regime' holds categories"),
        ("y ~ I(regime * 2)", "'regime' holds categories"),
        ("y ~ I(regime == 'lwo')", "Did you mean 'low'"),
        ("y ~ I(x == 'low')", "holds numbers"),
        ("y ~ C(season) + season:x", r"'season' both inside C\(\) and as a number"),
        ("y ~ C(x)", "24 categories"),
        ("y ~ log(season - 1)", "is not finite at 2000Q1, 2001Q1"),
        ("log(season - 1) ~ x", "is not finite at 2000Q1, 2001Q1"),
        ("y ~ lag(x, 22)", "lags use up 22"),
        ("y ~ 0", "no regressor"),
        ("y ~ Intercept", "Rename"),
        ("y ~ country", "only the category 'FR'"),
        ("I(y * 1e200) ~ x", "Change its units"),
        ("y ~ I(x * 1e-200)", "Change its units"),
        ("y ~ empty", "'empty' is empty"),
        ("y ~ typo", "'typo' holds '1,5' at 2000Q3"),
        ("y ~ date", "Dates belong in the index"),
    ],
)
def test_a_formula_that_does_not_suit_the_data(data, formula, message):
    typo = data.x.astype(object).mask(data.index == "2000Q3", "1,5")
    data = data.assign(Intercept=data.x, country="FR", empty=np.nan, typo=typo, date=data.index.to_timestamp())
    with pytest.raises(tvp.TVPError, match=message):
        Design(formula, data, {})


@pytest.mark.parametrize("dtype", ["Int64", "Float32", "uint8", "object", "str", "boolean", "bool"])
def test_any_type_of_number_will_do(data, dtype):
    dummy = data.season % 2
    design = Design("y ~ 0 + diff(dummy)", data.assign(dummy=dummy.astype(dtype)), {})
    np.testing.assert_array_equal(design.x[:, 0], dummy.diff()[1:])


def test_the_order_of_a_categorical_sets_the_baseline(data):
    data["regime"] = pd.Categorical(data.regime, ["unused", "top", "mid", "low"])
    assert Design("y ~ regime", data, {}).terms == ["Intercept", "regime[T.mid]", "regime[T.low]"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("term", ["regime", "lag(regime)", "C(season)", "C(lag(season))", "band", "x:regime"])
def test_new_rows_are_coded_like_the_fitted_ones(data, term):
    data["band"] = pd.cut(data.x, [1, 1.5, 2])
    design = Design(f"y ~ {term}", data[:-1], {})
    new = design.regressors(with_future(design, 1, data[-1:]))
    np.testing.assert_array_equal(new[-1], Design(f"y ~ {term}", data, {}).x[-1])


def test_scale_keeps_the_fitted_mean_and_sd(data):
    design = Design("y ~ scale(x)", data, {})
    new = design.regressors(with_future(design, 1, pd.DataFrame({"x": [100.0]})))
    assert new[-1, 1] == pytest.approx((100 - data.x.mean()) / data.x.std())


def test_own_functions(data):
    design = Design("y ~ cap(lag(x), at=1.5)", data, {"cap": lambda values, at: np.minimum(values, at)})
    np.testing.assert_array_equal(design.x[:, 1], data.x.clip(upper=1.5)[:-1])


@pytest.mark.parametrize(
    "function", [np.cumsum, lambda x: x - x.mean(), lambda x: x.shift(-1).fillna(0)], ids=["past", "all", "future"]
)
def test_own_functions_may_not_read_other_rows(data, function):
    with pytest.raises(tvp.ConfigError, match="mine must work row by row"):
        Design("y ~ mine(x)", data, {"mine": function})


def test_the_data_are_left_as_they_were(data):
    given = data[::-1].copy()
    Design("y ~ lag(y) + regime + C(season)", given, {})
    pd.testing.assert_frame_equal(given, data[::-1])


def test_a_long_formula_is_read_and_its_messages_stay_short():
    def formula(terms):
        return "y ~ " + " + ".join(f"x{number}" for number in range(terms))

    assert len(tvp.TVPRegression(formula(1100)).named_columns()[1]) == 1100
    for text, cause in (formula(5001), "limit is 5,000"), (formula(600) + " / z", "not arithmetic"):
        with pytest.raises(tvp.ConfigError, match=cause) as error:
            tvp.TVPRegression(text)
        assert len(str(error.value)) < 500


@pytest.mark.parametrize(("left", "right"), [("`20~29`", "1"), ("log(`a~`)", "-1 + `b~c`"), ("y", "I(k == '1~2')")])
def test_a_formula_is_split_at_its_real_tilde(left, right):
    assert split_formula(f"{left}~{right}") == split_formula(f" {left} ~ {right}") == (left, right)
    tvp.Structural(f"{left} ~ {right}", [tvp.LocalLevel(), tvp.DynamicRegression("x")])


def test_a_target_may_have_a_tilde_in_its_name():
    data = tvp.datasets.nile().rename(columns={"flow": "Age 20~29"})
    forecast = tvp.RandomWalk("`Age 20~29` ~ 1").fit(data, seed=1, progress=False).forecast(1)
    assert forecast.summary()["mean"].item() == pytest.approx(data.iloc[-1, 0])
    assert tvp.AutoStructural("`Age 20~29` ~ 1").bind(data).observed.columns.tolist() == ["Age 20~29"]
