"""Writes one small result of each kind in the current format. Run it once for each, with a name for its folder."""

import json
import sys
import warnings
from pathlib import Path

import pandas as pd

import tvp_models as tvp

MACRO = tvp.datasets.us_macro()[["infl", "unemp", "tbilrate"]][:24]
SIGNALS = tvp.datasets.us_macro()[["infl"]].assign(last=lambda rows: rows["infl"].shift())[1:41]
SIGNALS.iloc[-1, 0] = None
MONTHS = tvp.datasets.air_passengers()[:25]
DAYS = MACRO.set_axis(pd.date_range("2019-12-20", periods=len(MACRO)))
TINY = {"chains": 2, "draws": 8, "warmup": 50, "thin": 1, "seed": 1, "progress": False}
LEVEL, WALK = [tvp.LocalLevel()], tvp.RandomWalk("infl ~ 1")

SAMPLED = {
    "regression": (tvp.TVPRegression("infl ~ lag(infl)"), MACRO),
    "sv_in_mean": (tvp.SVInMean("infl ~ 1", shrinkage="dhs"), MACRO),
    "random_walk": (WALK, MACRO),
    "structural": (tvp.Structural("log(passengers) ~ 1", [tvp.LocalLinearTrend(), tvp.Seasonal(12)]), MONTHS),
    "holidays": (tvp.Structural("infl ~ 1", [*LEVEL, tvp.RegressionHoliday(tvp.CountryHolidays("US"))]), DAYS),
    "regressors": (
        tvp.Structural("infl ~ lag(unemp, 3)", [tvp.Autoregressive(), tvp.DynamicRegression("lag(tbilrate, 3)")]),
        MACRO,
    ),
    "var": (tvp.TVPVAR(["infl", "unemp"], prior=tvp.Ridge(2000)), MACRO),
    "var_gaps": (tvp.TVPVAR(["infl", "unemp"], prior=tvp.Ridge(2000)), MACRO.assign(unemp=MACRO["unemp"][:-1])),
    "auto": (tvp.AutoStructural("passengers ~ 1", seasons=[]), MONTHS),
    "per_term": (
        tvp.Structural(
            "infl ~ 0",
            [
                tvp.DynamicRegression("lag(unemp, 3)", [tvp.Ridge()], tvp.Normal({"lag(unemp, 3)": 1}, [2])),
                tvp.DynamicRegression("lag(tbilrate, 3)", {"lag(tbilrate, 3)": tvp.Fixed([0.1])}),
            ],
            keep_states=True,
        ),
        MACRO,
    ),
    "multivariate": (tvp.MultivariateStructural("y ~ 1", [tvp.SharedLevel()]), MACRO),
    "mixed_frequency": (
        tvp.MixedFrequency("passengers ~ 1", LEVEL, "quarter"),
        MONTHS.rolling(3).sum().where(lambda rows: rows.assign(passengers=rows.index.month % 3 == 0)),
    ),
}
FILTERED = {
    "stsc": (tvp.STSC("infl"), SIGNALS),
    "rolling_ar": (tvp.RollingAR("infl", window=12), SIGNALS),
    "horizon": (tvp.STSC("infl", horizon=2), SIGNALS),
    "tvc": (tvp.TVC("infl"), SIGNALS),
    "dsc": (tvp.DSC("infl"), SIGNALS.rename(columns={"last": "a_mean"}).assign(a_variance=1, b_mean=2, b_variance=4)),
}


def figures(result):
    """What must come back: the sum of each stored variable, or of each score."""
    if isinstance(result, tvp.Batch):
        return {f"{series} {name}": total for series, fit in result.items() for name, total in figures(fit).items()}
    if isinstance(result, tvp.AutoStructuralFit):
        return {f"{key} {name}": total for key, fit in result.members.items() for name, total in figures(fit).items()}
    values = result.scores.select_dtypes("float") if isinstance(result, tvp.Backtest) else result.stored().posterior
    return {name: float(values[name].sum()) for name in values}


def medians(result):
    forecast = result.forecast(3 if result.seed is not None else 1)
    return (forecast if isinstance(result, tvp.Batch) else forecast.summary())["median"].tolist()


def saved_fits(folder):
    fits = {f"{name}.nc": model.fit(data, **TINY) for name, (model, data) in SAMPLED.items()}
    fits["block_metropolis.nc"] = SAMPLED["structural"][0].fit(MONTHS, **TINY | {"warmup": None})
    fits |= {f"{name}.nc": model.fit(data, progress=False) for name, (model, data) in FILTERED.items()}
    for name, fit in fits.items():
        fit.save(folder / name)
    return fits


def output_folders(folder):
    """Vectorised, so that a batch is one group. It has a shorter series, and one that fails."""
    data = MACRO[["unemp", "infl"]].assign(infl=MACRO["infl"][2:], flat=1.0)
    model, settings = tvp.Structural("y ~ 1", LEVEL), TINY | {"vectorize": True}
    return {
        "batch": tvp.fit_many(model, data, path_draws=2, output=folder / "batch", **settings),
        "block_batch": tvp.fit_many(model, data, output=folder / "block_batch", **settings | {"warmup": None}),
        "backtest": tvp.backtest(WALK, MACRO, start="1964Q3", output=folder / "backtest", **TINY),
    }


def write(folder, results):
    expected = {name: figures(result) for name, result in results.items()}
    # Its paths are drawn when it is opened, and another JAX draws others.
    expected["block_batch"] = {
        f"{key} {name}": float(draws.sum())
        for key, fit in results["block_batch"].items()
        for name, draws in fit.posterior.drop_dims("time").items()
    }
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
    forecasts = json.loads((path := folder.parent / "forecasts.json").read_text())
    forecasts |= {f"{folder.name}/{name}": medians(results[name]) for name in results.keys() - {"tvc.nc", "backtest"}}
    path.write_text(json.dumps(forecasts, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", tvp.TVPWarning)
    (folder := Path(__file__).parent / sys.argv[1]).mkdir()
    write(folder, saved_fits(folder) | output_folders(folder))
