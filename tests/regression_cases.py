"""Models and tables that the tests of results share, so that they share compilations too, and the exact answers."""

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal

import tvp_models as tvp

ROWS, AHEAD = 40, 6
DRIFT_SD, PRIOR_MEAN, PRIOR_SD, NOISE_SD = 0.05, 0.3, 0.2, 0.5
CONSTANT = tvp.ConstantVariance()


def ridge(formula="y ~ x", **keywords):
    """The quickest to compile."""
    return tvp.TVPRegression(formula, prior=tvp.Ridge(), **{"volatility": CONSTANT, "pivot": "mean"} | keywords)


def volatile(formula="y ~ x", **keywords):
    return ridge(formula, volatility=tvp.StochasticVolatility(), **keywords)


def fixed(formula="y ~ x"):
    """Nothing to learn but the paths, so the draws are independent and y is jointly normal."""
    return tvp.TVPRegression(
        formula,
        prior=tvp.Fixed(DRIFT_SD),
        mean_prior=tvp.Normal(PRIOR_MEAN, PRIOR_SD),
        volatility=tvp.ConstantVariance(sigma2=NOISE_SD**2),
        standardize=False,
    )


def table(rows=ROWS + AHEAD):
    rng = np.random.default_rng(0)
    x = rng.normal(1, 1, rows)
    y = 0.3 + np.linspace(0.2, 0.8, rows) * x + NOISE_SD * rng.standard_normal(rows)
    return pd.DataFrame({"y": y, "x": x}, pd.period_range("2000Q1", periods=rows, freq="Q", name="quarter"))


def with_posterior(fit, posterior):
    return type(fit)(fit.model, fit.data, posterior, fit.sample_stats, fit.settings)


def signal_law(data, mean=PRIOR_MEAN, sd=PRIOR_SD, drift_sd=DRIFT_SD):
    """The prior mean and covariance of x_t β_t in "y ~ x". The first row lies two steps from the mean coefficients."""
    x = np.column_stack([np.ones(len(data)), data["x"]])
    steps = np.arange(len(x)) + 2
    return (x * mean).sum(1), sd**2 * x @ x.T + np.minimum.outer(steps, steps) * ((x * drift_sd**2) @ x.T)


def signal_given(data, y):
    """The mean and covariance of the signal in all rows of `data` under `fixed`, given the first rows' y."""
    mean, covariance = signal_law(data)
    seen = np.flatnonzero(~np.isnan(y))
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)] + NOISE_SD**2 * np.eye(len(seen)), covariance[seen]).T
    return mean + gain @ (np.asarray(y)[seen] - mean[seen]), covariance - gain @ covariance[seen]


def log_density_of_new_rows(data, noise_variance=NOISE_SD**2, **law):
    """Of all rows after the first ROWS together, given those."""
    mean, covariance = signal_law(data, **law)
    covariance = covariance + noise_variance * np.eye(len(data))
    y = data["y"].to_numpy()
    both, old = (
        multivariate_normal.logpdf(y[seen], mean[seen], covariance[np.ix_(seen, seen)])
        for seen in (np.flatnonzero(~np.isnan(y)), np.flatnonzero(~np.isnan(y[:ROWS])))
    )
    return both - old


def assert_normal_moments(draws, mean, sd):
    """For independent draws with the axes (chain, draw, ...), within 4.5 Monte Carlo errors."""
    draws = np.asarray(draws)
    count = draws.shape[0] * draws.shape[1]
    np.testing.assert_allclose((draws.mean((0, 1)) - mean) / sd, 0, atol=4.5 / np.sqrt(count))
    np.testing.assert_allclose(draws.std((0, 1)) / sd, 1, atol=4.5 / np.sqrt(2 * count))
