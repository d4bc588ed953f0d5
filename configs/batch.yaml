# The same model for each of several columns. For a long table, write `batch: {by: COLUMN}`.
data: {dataset: us_macro}
model:
  type: Structural
  formula: log(y) ~ 1 # each of the series takes the place of y
  components: [LocalLinearTrend]
batch: {series: [realgdp, realcons, realinv, realgovt, realdpi, m1], path_draws: 200}
fit: {seed: 1}
forecast: {horizon: 4}
