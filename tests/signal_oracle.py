"""TV-C and subset combination as plain loops over textbook formulas, sharing no code with the library."""

import itertools
import math

import numpy as np
import pandas as pd


def panel(seed, rows=60, signals=4, forecasts=1, ragged=False):
    """Columns y, x0, x1, ..., f0, ...; if ragged, x1 starts late, x2 has two gaps and x3 ends early."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, signals)) * rng.uniform(0.5, 3, signals) + rng.normal(size=signals)
    y = 0.02 * (np.where(np.arange(rows) < rows // 2, x[:, 0], -x[:, -1]) + rng.normal(size=rows))
    columns = {"y": y} | {f"x{j}": x[:, j] for j in range(signals)}
    columns |= {f"f{j}": 0.5 * y + rng.normal(0.01, 0.03, rows) for j in range(forecasts)}
    data = pd.DataFrame(columns, pd.period_range("2000Q1", periods=rows, freq="Q", name="quarter"))
    if ragged:
        data.iloc[: rng.integers(1, rows // 3), 2] = np.nan
        for start in rng.integers(2, rows - 6, 2):
            data.iloc[start : start + rng.integers(1, 5), 3] = np.nan
        data.iloc[-rng.integers(1, 6) :, 4] = np.nan
    return data


def regression(y, s, init, is_forecast, bias, has_moved):
    """θ, P and h from these rows. Beyond `init` rows, each new one has the weight 1/init and discounts the others."""
    n, weights = min(len(y), init), np.ones(1)
    for count in range(2, len(y) + 1):
        weights = np.r_[weights * (1 - 1 / min(count, init)), 1 / min(count, init)]
    y_mean, s_mean = weights @ y, weights @ s
    (y_variance, covariance), (_, s_variance) = np.cov(y, s, aweights=weights, ddof=0)
    has_slope, has_intercept = has_moved and not is_forecast, bias or not is_forecast
    slope = n / (n + 1) * covariance / s_variance if has_slope else float(is_forecast)
    intercept = (y_mean - slope * s_mean) * has_intercept
    h = (n * weights @ (y - intercept - slope * s) ** 2 + y_variance) / max(n - 1, 1)
    centred = np.diag([h / n * has_intercept, h / (n + 1) / s_variance if has_slope else 0])
    uncentre = np.array([[1, -s_mean], [0, 1]])
    return np.array([intercept, slope]), uncentre @ centred @ uncentre.T, h


def hdflex_start(y, s, is_forecast, bias):
    intercept = np.linalg.lstsq(np.c_[np.ones(len(s)), s], y)[0][0]
    h, spread = y.var(ddof=1), s.var(ddof=1) if np.ptp(s) else 1
    p = np.diag([(intercept**2 + h) * (bias or not is_forecast), 0 if is_forecast else h / spread])
    return np.array([0.0, is_forecast]), p, h


def one_filter(y, s, lambda_, kappa, init, is_forecast, bias, standardize, horizon):
    rows = np.flatnonzero(~np.isnan(s))
    theta, p, h = hdflex_start(y[rows[:init]], s[rows[:init]], is_forecast, bias)
    first_move = np.argmax(np.r_[s[rows] != s[rows[0]], True])
    (means, variances), after = np.full((2, len(y)), np.nan), []
    for count, t in enumerate(rows, 1):
        z, r = np.array([1, s[t]]), p / lambda_
        known = np.count_nonzero(rows <= t - horizon)
        if known >= (max(init // 2, 2) if standardize else 1):
            old_theta, old_p, old_h = after[known - 1]
            means[t], variances[t] = z @ old_theta, old_h + z @ old_p @ z / lambda_**horizon
        error = y[t] - z @ theta
        h = kappa * h + (1 - kappa) * (error if np.isnan(means[t]) else y[t] - means[t]) ** 2
        q = h + z @ r @ z
        theta, p = theta + r @ z * error / q, r - np.outer(r @ z, z @ r) / q
        if standardize and (1 < count <= init or (first_move < count < first_move + init and not is_forecast)):
            theta, p, h = regression(y[rows[:count]], s[rows[:count]], init, is_forecast, bias, count > first_move)
        after.append((theta, p, h))
    return means, variances


def candidates(data, forecasts, init, lambda_grid, kappa_grid, bias, standardize=True, horizon=1):
    y = data["y"].to_numpy()
    filters = [
        one_filter(y, data[name].to_numpy(), lambda_, kappa, init, name in forecasts, bias, standardize, horizon)
        for lambda_, kappa, name in itertools.product(lambda_grid, kappa_grid, data.columns[1:])
    ]
    return np.transpose(filters, (1, 2, 0))


def score(metric, y, mean, variance, portfolio=None):
    z = (y - mean) / math.sqrt(variance)
    density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    if metric == "returns":
        weight = mean / (portfolio["risk_aversion"] * variance)
        gain = y * min(max(weight, portfolio["min_weight"]), portfolio["max_weight"])
        return math.log1p(gain) if gain > -1 else -10_000
    return {
        "log_score": -z * z / 2 - math.log(2 * math.pi * variance) / 2,
        "squared_error": -((y - mean) ** 2),
        "absolute_error": -abs(y - mean),
        "crps": -math.sqrt(variance) * (z * math.erf(z / math.sqrt(2)) + 2 * density - 1 / math.sqrt(math.pi)),
    }[metric]


def combine(
    y,
    means,
    variances,
    forced,
    gamma_grid,
    psi_grid,
    delta,
    burn_in,
    burn_in_dsc,
    metric,
    equal_weight,
    portfolio,
    horizon=1,
):
    """A frame with each row's mean, variance, gamma, psi and members."""

    def admitted(standings, present):
        middles = [np.median(list(standing.values())) if standing else 0.0 for standing in standings]
        return [dict.fromkeys(present, middle) | standing for middle, standing in zip(middles, standings, strict=True)]

    pairs = list(itertools.product(range(len(gamma_grid)), psi_grid))
    blank = [{} for _ in gamma_grid], [0.0] * len(pairs)
    after, results = {}, {}  # the candidates' and the pools' scores after each row
    for t in range(burn_in, len(y)):
        after[t] = after.get(t - 1, blank)
        present = [i for i in range(means.shape[1]) if not np.isnan(means[t, i])]
        if not present:
            continue
        standings, pools = after.get(t - horizon, blank)
        standings, forecasts = admitted(standings, present), []
        for g, psi in pairs:
            members = sorted(present, key=lambda i, g=g: (i not in forced, -standings[g][i], i))[:psi]
            past = np.array([0.0 if equal_weight else standings[g][i] for i in members])
            weights = np.exp(past - past.max()) / np.exp(past - past.max()).sum()
            variance = 1 / (weights / variances[t, members]).sum()
            mean = variance * (weights * means[t, members] / variances[t, members]).sum()
            forecasts.append((mean, variance, gamma_grid[g], psi, members))
        earned = {i: score(metric, y[t], means[t, i], variances[t, i], portfolio) for i in present}
        usual = np.median(list(earned.values()))
        standings = [
            {i: gamma * past + gamma * earned.get(i, usual) for i, past in standing.items()}
            for gamma, standing in zip(gamma_grid, admitted(after[t][0], present), strict=True)
        ]
        sums = after[t][1]
        if t >= burn_in_dsc:
            results[t] = next(f for f, c in zip(forecasts, pools, strict=True) if c >= max(pools) - 1e-13 * abs(c))
            sums = [delta * (c + score(metric, y[t], *f[:2], portfolio)) for f, c in zip(forecasts, sums, strict=True)]
        after[t] = standings, sums
    columns = ["mean", "variance", "gamma", "psi", "members"]
    return pd.DataFrame(list(results.values()), list(results), columns).reindex(range(len(y)))
