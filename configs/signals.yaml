# Which of 23 signals predicts US inflation, and when?
# The table is tvp.datasets.us_macro() with every signal already lagged. Its last row has no `infl`: that is the forecast.
data: {path: ../tvp_models/data/examples/us_macro_lagged.csv, time: quarter}
model:
  type: STSC
  target: infl
  forecasts: [last_year] # the mean of the last four quarters is itself a forecast; every other column is a raw signal
  init: 20
  standardize: true # false starts the filters as hdflex and its paper do
  horizon: 1 # each quarter's inflation is known by the next; a target that spans four quarters needs 4
  metric: crps
forecast: {horizon: 1}
