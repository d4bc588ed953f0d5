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


def one_filter(y, s, lambda_, kappa, init, is_forecast, bias):
    rows = np.flatnonzero(~np.isnan(s))
    window = rows[:init]
    intercept = np.linalg.lstsq(np.c_[np.ones(init), s[window]], y[window])[0][0]
    h = y[window].var(ddof=1)
    spread = s[window].var(ddof=1) if np.ptp(s[window]) else 1
    theta = np.array([0.0, is_forecast])
    p = np.diag([(intercept**2 + h) * (bias or not is_forecast), 0 if is_forecast else h / spread])
    means, variances = np.full((2, len(y)), np.nan)
    for t in rows:
        z, r = np.array([1, s[t]]), p / lambda_
        if t > rows[0]:
            means[t], variances[t] = z @ theta, h + z @ r @ z
        error = y[t] - z @ theta
        h = kappa * h + (1 - kappa) * error**2
        q = h + z @ r @ z
        theta, p = theta + r @ z * error / q, r - np.outer(r @ z, z @ r) / q
    return means, variances


def candidates(data, forecasts, init, lambda_grid, kappa_grid, bias):
    y = data["y"].to_numpy()
    filters = [
        one_filter(y, data[name].to_numpy(), lambda_, kappa, init, name in forecasts, bias)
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
    y, means, variances, forced, gamma_grid, psi_grid, delta, burn_in, burn_in_dsc, metric, equal_weight, portfolio
):
    """A frame with each row's mean, variance, gamma, psi and members."""
    pairs = list(itertools.product(range(len(gamma_grid)), psi_grid))
    standings, pools, results = [{} for _ in gamma_grid], [0.0] * len(pairs), {}
    for t in range(len(y)):
        present = [i for i in range(means.shape[1]) if not np.isnan(means[t, i])]
        if t == burn_in:
            standings = [{} for _ in gamma_grid]
        if t in (burn_in, burn_in_dsc):
            pools = [0.0] * len(pairs)
        if not present:
            continue
        for standing in standings:
            middle = np.median(list(standing.values())) if standing else 0.0
            standing |= {i: middle for i in present if i not in standing}
        forecasts = []
        for g, psi in pairs:
            members = sorted(present, key=lambda i, g=g: (i not in forced, -standings[g][i], i))[:psi]
            past = np.array([0.0 if equal_weight else standings[g][i] for i in members])
            weights = np.exp(past - past.max()) / np.exp(past - past.max()).sum()
            variance = 1 / (weights / variances[t, members]).sum()
            mean = variance * (weights * means[t, members] / variances[t, members]).sum()
            forecasts.append((mean, variance, gamma_grid[g], psi, members))
        if t >= max(burn_in, burn_in_dsc):
            results[t] = next(f for f, c in zip(forecasts, pools, strict=True) if c >= max(pools) - 1e-13 * abs(c))
        earned = {i: score(metric, y[t], means[t, i], variances[t, i], portfolio) for i in present}
        usual = np.median(list(earned.values()))
        for gamma, standing in zip(gamma_grid, standings, strict=True):
            standing |= {i: gamma * past + gamma * earned.get(i, usual) for i, past in standing.items()}
        pools = [delta * (c + score(metric, y[t], *f[:2], portfolio)) for f, c in zip(forecasts, pools, strict=True)]
    columns = ["mean", "variance", "gamma", "psi", "members"]
    return pd.DataFrame(list(results.values()), list(results), columns).reindex(range(len(y)))
