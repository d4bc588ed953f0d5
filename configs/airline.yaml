# Box and Jenkins's airline passengers: a trend and a seasonal pattern, with a horseshoe that decides
# whether the trend's slope moves at all.
data: {dataset: air_passengers}
model:
  type: Structural
  formula: log(passengers) ~ 1
  components:
    - {type: LocalLinearTrend, slope_prior: Horseshoe}
    - {type: Seasonal, seasons: 12}
fit: {seed: 1}
forecast: {horizon: 24}
