# How do inflation, unemployment and the T-bill rate move each other, and has that changed?
data: {dataset: us_macro}
model:
  type: TVPVAR
  columns: [infl, unemp, tbilrate] # a shock reaches only its own and later columns at once
  lags: 1 # a second lag needs a longer run to converge: add target_ess: 400 to fit
fit: {seed: 1}
forecast: {horizon: 8}
