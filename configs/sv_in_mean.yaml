# Does uncertain inflation run higher? Huber and Pfarrhofer's UC-SVM, with a dynamic horseshoe on the drift.
data: {dataset: us_macro}
model:
  type: SVInMean
  formula: infl ~ 1
  shrinkage: dhs
fit: {seed: 1}
forecast: {horizon: 4}
