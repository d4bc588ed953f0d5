"""Priors on the variances of innovations and of mean coefficients."""
