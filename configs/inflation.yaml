# Has the Phillips curve moved? US CPI inflation on last quarter's inflation, unemployment and T-bill rate.
data: {dataset: us_macro} # or your own file: {path: macro.csv, time: quarter}
model:
  type: TVPRegression
  formula: infl ~ lag(infl) + lag(unemp) + lag(tbilrate)
  prior: NormalGamma
fit: {chains: 4, seed: 1}
forecast: {horizon: 1}
