"""A left side that is written out forecasts as the same numbers do in a column of their own."""

import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp

RNG = np.random.default_rng(0)
POP = 100 + RNG.normal(size=40).cumsum()
TABLE = pd.DataFrame({"sales": POP * np.exp(1 + 0.1 * RNG.normal(size=40)), "pop": POP})
TABLE = TABLE.assign(rate=TABLE["sales"] / POP, share=TABLE["sales"] / (TABLE["sales"] + POP), big=TABLE["sales"] > 270)
PAST, LATER = TABLE[:34], TABLE[34:]
QUICK = {"chains": 2, "draws": 100, "warmup": 100, "thin": 1, "seed": 1, "progress": False}

pytestmark = [
    pytest.mark.unoptimised,
    pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning", "ignore:A few extreme paths"),
]


def regression(formula):
    return tvp.TVPRegression(formula, prior=tvp.Ridge(2000), volatility=tvp.ConstantVariance())


@pytest.mark.parametrize(
    ("written", "column"),
    [("I(sales / pop)", "rate"), ("I(sales / (sales + pop))", "share"), ("I(sales > 270)", "big")],
)
def test_a_random_walk_of_any_left_side_needs_no_future_values(written, column):
    ours, theirs = (tvp.RandomWalk(f"{left} ~ 1").fit(PAST, **QUICK) for left in (written, column))
    for data in None, LATER:
        np.testing.assert_allclose(ours.forecast(6, data).draws, theirs.forecast(6).draws, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("written", "plain", "given"),
    [
        ("I(sales / pop) ~ I(lag(sales) / lag(pop))", "rate ~ lag(rate)", []),
        ("I(sales / pop) ~ scale(lag(I(sales / pop)))", "rate ~ scale(lag(rate))", []),
        ("log(sales / pop) ~ lag(sales / pop)", "log(rate) ~ lag(rate)", []),
        ("diff(log(sales / pop)) ~ lag(log(sales / pop))", "diff(log(rate)) ~ lag(log(rate))", []),
        ("I(sales / pop) ~ lag(sales)", "rate ~ lag(rate * pop)", ["pop"]),
        ("I(sales / pop) ~ pop", "rate ~ pop", ["pop"]),
    ],
)
def test_the_right_side_reads_the_simulated_left_side(written, plain, given):
    holed = PAST.copy()
    holed.loc[33, ["sales", "rate"]] = np.nan
    for rows in PAST, holed:
        ours, theirs = (regression(formula).fit(rows, **QUICK) for formula in (written, plain))
        wanted = theirs.forecast(6, LATER).draws
        for data in LATER[given], LATER.assign(sales=1.0):
            np.testing.assert_allclose(ours.forecast(6, data).draws, wanted, atol=1e-7)


def test_what_cannot_be_known_is_refused_by_name():
    def backtest(formula, **keywords):
        return tvp.backtest(regression(formula), TABLE, start=34, horizons=3, **keywords)

    with pytest.raises(tvp.DataError, match="needs 'pop' for 34, 35"):
        backtest("I(sales / pop) ~ lag(sales)")
    for formula in "abs(sales) ~ lag(sales)", "I(sales / pop) ~ sales + pop":
        with pytest.raises(tvp.DataError, match="does not tell the value of 'sales'"):
            backtest(formula, regressors="realised")


@pytest.mark.parametrize(("right", "read"), [("lag(sales)", "pop"), ("lag(pop)", "pop"), ("sales", "sales")])
def test_a_counterfactual_reads_no_column_that_may_have_been_treated(right, read):
    with pytest.raises(tvp.ConfigError, match=f"would read '{read}' after the intervention"):
        tvp.causal_impact(regression(f"I(sales / pop) ~ {right}"), TABLE, start=34)
