# Which prior forecasts best? The exercise of the shrinkTVP paper, on the last 50 quarters of the shipped data.
data: {dataset: us_macro}
models:
  normal-gamma: &regression
    type: TVPRegression
    formula: infl ~ lag(infl) + lag(unemp) + lag(tbilrate)
    standardize: false
  pole 0.1: {<<: *regression, prior: {type: NormalGamma, pole: 0.1}}
  pole 0.1, global 20: {<<: *regression, prior: {type: NormalGamma, pole: 0.1, global_shrinkage: 20}}
  lasso: {<<: *regression, prior: Lasso}
  lasso, global 20: {<<: *regression, prior: {type: Lasso, global_shrinkage: 20}}
backtest: {start: 1997Q2, benchmark: normal-gamma}
fit: {seed: 1}
