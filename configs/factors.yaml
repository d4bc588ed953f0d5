# One level that US output, consumption, investment and income share, and a trend of its own for each.
data: {dataset: us_macro}
model:
  type: MultivariateStructural
  formula: log(y) ~ 1 # each of the series takes the place of y
  series: [realgdp, realcons, realinv, realdpi]
  components:
    - {type: SharedLevel, factors: 1}
    - LocalLinearTrend
fit: {seed: 1}
forecast: {horizon: 8}
