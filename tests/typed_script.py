"""What a user's editor knows. mypy checks this script; it is not run."""

from typing import assert_type

import pandas as pd

import tvp_models as tvp

data = tvp.datasets.us_macro()

regression = tvp.TVPRegression("infl ~ lag(infl)", family=tvp.StudentT()).fit(data, seed=1)
assert_type(regression, tvp.RegressionFit)
assert_type(regression.update(data), tvp.RegressionFit)
assert_type(regression.forecast(4), tvp.Forecast)
assert_type(tvp.SVInMean("infl ~ 1").fit(data), tvp.RegressionFit)
assert_type(tvp.RandomWalk("infl ~ 1").fit(data), tvp.RandomWalkFit)

structural = tvp.Structural("infl ~ 1", [tvp.LocalLevel()])
assert_type(structural.fit(data).forecast(4).seed, int)
assert_type(structural.simulate(10), tvp.Simulation)
assert_type(tvp.fit_many(structural, data)["infl"], tvp.StructuralFit)
assert_type(tvp.MixedFrequency("infl ~ 1", [tvp.LocalLevel()], "year").fit(data).nowcast(), tvp.Forecast)

var = tvp.TVPVAR(["infl", "unemp"]).fit(data)
assert_type(var, tvp.VARFit)
assert_type(var.forecast(4), tvp.JointForecast)
assert_type(var.forecast(4)["infl"], tvp.Forecast)
assert_type(tvp.MultivariateStructural("y ~ 1", [tvp.SharedLevel()]).fit(data), tvp.MultivariateFit)

assert_type(tvp.STSC("infl").fit(data), tvp.STSCFit)
assert_type(tvp.TVC("infl").fit(data), tvp.TVCFit)
assert_type(tvp.DSC("infl").fit(data).forecast(), tvp.Forecast)

assert_type(tvp.model_from_config({"type": "RandomWalk"}).fit(data), tvp.Fit)
if isinstance(loaded := tvp.load("fit.nc"), tvp.Fit):
    assert_type(loaded.forecast(4), tvp.Forecast)
fits: list[tvp.Fit] = [regression, var, tvp.STSC("infl").fit(data)]
forecasts: list[tvp.Forecast] = [regression.forecast(4), var.forecast(4)]
table: pd.DataFrame = forecasts[0].summary()

# Mistakes are found: mypy fails on an `ignore` that is not needed.
regression.forecast(4).sumary()  # type: ignore[attr-defined]
tvp.TVPRegression("infl ~ 1", family="Poisson")  # type: ignore[arg-type]
