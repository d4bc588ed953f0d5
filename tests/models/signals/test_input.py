"""Bad input is refused with the column, the date and a remedy."""

import numpy as np
import pandas as pd
import pytest
from signal_oracle import panel

import tvp_models as tvp

SETTINGS = {"init": 8, "lambda_grid": [0.9, 1], "kappa_grid": [0.94, 0.98], "gamma_grid": [0.7, 0.9, 1]}
MODEL = tvp.STSC("y", psi_grid=[1, 2, 6, 20], **SETTINGS)
DATA = panel(0)


def changed(rows, columns, value, data=DATA):
    data = data.astype(object) if isinstance(value, str) else data.copy()
    data.loc[rows, columns] = value
    return data


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"init": 1}, "init must be a whole number of at least 2"),
        ({"horizon": 0}, "horizon must be a whole number of at least 1"),
        ({"standardize": "no"}, "standardize must be"),
        ({"init": 8.5}, "init must be a whole number"),
        ({"lambda_grid": [0.9, 1.1]}, "lambda_grid must lie between"),
        ({"kappa_grid": [1e-5]}, "kappa_grid must lie between"),
        ({"gamma_grid": []}, "gamma_grid needs at least one"),
        ({"delta": float("nan")}, "delta must lie between"),
        ({"lambda_grid": [0.9, 0.9]}, "0.9 more than once"),
        ({"psi_grid": [0]}, "psi_grid must be a whole number"),
        ({"burn_in": 0}, "burn_in must be a whole number of at least 1"),
        ({"metric": "crsp"}, "Did you mean 'crps'"),
        ({"portfolio": {"risk_aversion": 0}}, "risk_aversion must be a number above 0"),
        ({"portfolio": {"min_weight": 2, "max_weight": 1}}, "min_weight 2 is above"),
        ({"portfolio": {"riskaversion": 2}}, "Did you mean 'risk_aversion'"),
        ({"signals": ["x0", "y"]}, "'y' more than once"),
        ({"signals": ["x0"], "forecasts": ["x0"]}, "'x0' more than once"),
        ({"include": [1]}, "name of a column"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(tvp.ConfigError, match=message):
        tvp.STSC("y", **settings)


@pytest.mark.parametrize(
    ("settings", "data", "message"),
    [
        ({}, changed("2003Q2", "y", np.nan), "target 'y' has no value at 2003Q2"),
        ({}, changed("2003Q2", "y", np.inf), "'y' is infinite .* at 2003Q2"),
        ({}, changed("2000Q1", "x1", -np.inf), "'x1' is infinite .* at 2000Q1"),
        ({}, changed("2003Q2", "x1", "n/a"), "'x1' holds 'n/a' at 2003Q2"),
        ({}, changed("2003Q2", DATA.columns[1:], np.nan), "Every signal of 'y' is missing at 2003Q2"),
        ({}, changed(slice("2013Q4"), "x2", np.nan), "'x2' has 4 values from 2014Q1 on"),
        ({}, changed(slice("2001Q4"), "y", 1.0), "constant from 2000Q1 to 2001Q4.*'x0'"),
        ({}, DATA.drop(pd.Period("2003Q2")), "no row for 2003Q2"),
        ({}, DATA.assign(when=DATA.index.to_timestamp()), "'when' holds datetime"),
        ({}, DATA.rename(columns={"x1": "x0"}), "more than one column named 'x0'"),
        ({}, DATA[["y"]], "nothing to forecast 'y' from"),
        ({}, DATA.to_numpy(), "must be a pandas DataFrame"),
        ({"forecasts": ["f00"]}, DATA, "no column 'f00'. Did you mean 'f0'"),
        ({"init": 61}, DATA, "init is 61, but 'y' is observed in 60 rows"),
        ({"horizon": 54}, DATA, "horizon=54 a fit needs 61 rows, but 'y' is observed in 60"),
        ({"burn_in": 60}, DATA, "burn-in takes 60"),
        ({"burn_in_dsc": 61}, DATA, "burn-in takes 61"),
        ({"psi_grid": [21]}, DATA, "only 20 candidates"),
        ({"include": ["x0"], "psi_grid": [3]}, DATA, "puts 4 candidates into every pool"),
        ({"include": ["x00"]}, DATA, "Did you mean 'x0'"),
        ({"include": ["x0"]}, changed("2000Q1", "x0", np.nan), "'x0' is in `include`.* missing at 2000Q1"),
        ({"metric": "returns"}, changed("2003Q2", "y", -1.5), "'y' is below -1 at 2003Q2"),
    ],
)
def test_bad_data(settings, data, message):
    with pytest.raises(tvp.TVPError, match=message):
        tvp.STSC("y", **SETTINGS | settings).fit(data)


PAIRS = pd.DataFrame({"observed": DATA["y"], "a_mean": 0.0, "a_variance": 1.0, "b_mean": 0.1, "b_variance": 2.0})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (changed("2003Q2", "b_variance", 0, PAIRS), "variance of 'b' is not positive at 2003Q2"),
        (changed("2003Q2", "b_mean", np.nan, PAIRS), "'b' has only one of mean and variance at 2003Q2"),
        (changed("2003Q2", PAIRS.columns[1:], np.nan, PAIRS), "No candidate forecasts 'observed' at 2003Q2"),
        (changed("2003Q2", ["a_mean", "a_variance"], np.nan, PAIRS), "'a' is in `include`.* missing at 2003Q2"),
        (PAIRS.drop(columns="b_variance"), "no column 'b_variance'"),
        (PAIRS[["observed"]], "NAME_mean and NAME_variance"),
    ],
)
def test_bad_candidates(data, message):
    with pytest.raises(tvp.DataError, match=message):
        tvp.DSC(include="a").fit(data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.update(DATA.iloc[49:]), "start at 2012Q2, which is not after.*2012Q3"),
        (lambda fit: fit.update(DATA.iloc[51:]), "no row for 2012Q3"),
        (lambda fit: fit.update(DATA.iloc[50:].drop(columns="x2")), "no column 'x2'"),
        (lambda fit: fit.update(DATA.iloc[:0]), "no new rows"),
        (lambda fit: fit.lpds(changed("2013Q1", "y", np.nan).iloc[50:]), "'y' has no value at 2013Q1"),
        (lambda fit: fit.forecast(), "needs 'x0', .* for 2012Q3"),
        (lambda fit: fit.forecast(2, DATA.iloc[50:51]), "needs 'x0', .* for 2012Q4"),
        (lambda fit: fit.summary("2000Q2"), "no forecast for 2000Q2, 2000Q3, 2000Q4"),
        (lambda fit: fit.summary("2030"), "No row lies between"),
        (lambda fit: fit.summary("soon"), "must be labels like those of the rows"),
        (lambda fit: fit.summary(end="2000Q4"), "no honest forecast"),
    ],
)
def test_bad_requests_of_a_fit(call, message):
    with pytest.raises(tvp.DataError, match=message):
        call(MODEL.fit(DATA.iloc[:50]))
