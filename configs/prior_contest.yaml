# Which prior forecasts best? The eleven of the shrinkTVP paper, on the last 50 quarters of the shipped data.
data: {dataset: us_macro}
models:
  normal-gamma: &regression
    type: TVPRegression
    formula: infl ~ lag(infl) + lag(unemp) + lag(tbilrate)
    standardize: false
    volatility: ConstantVariance
    prior: {type: NormalGamma, pole_prior: [1, 10]}  # the paper's contest sets this, in place of the default
  normal-gamma 0.1: {<<: *regression, prior: {type: NormalGamma, pole: 0.1}}
  normal-gamma 0.1, global 20: {<<: *regression, prior: {type: NormalGamma, pole: 0.1, global_shrinkage: 20}}
  triple gamma: {<<: *regression, prior: TripleGamma}
  triple gamma 0.1: {<<: *regression, prior: {type: TripleGamma, pole: 0.1, tail: 0.1}}
  triple gamma 0.1, global 20: {<<: *regression, prior: {type: TripleGamma, pole: 0.1, tail: 0.1, global_shrinkage: 20}}
  horseshoe: {<<: *regression, prior: Horseshoe}
  horseshoe, global 20: {<<: *regression, prior: {type: Horseshoe, global_shrinkage: 20}}
  lasso: {<<: *regression, prior: Lasso}
  lasso, global 20: {<<: *regression, prior: {type: Lasso, global_shrinkage: 20}}
  ridge: {<<: *regression, prior: Ridge}
backtest: {start: 1997Q2, benchmark: normal-gamma}
fit: {seed: 1}
