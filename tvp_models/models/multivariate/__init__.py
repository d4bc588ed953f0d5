"""`MultivariateStructural`: structural models that share factors."""
