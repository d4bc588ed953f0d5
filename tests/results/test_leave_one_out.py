"""The log likelihood that ArviZ gets, against dense Gaussians, quadrature and refits."""

import arviz
import jax
import numpy as np
import pandas as pd
import pytest
from monte_carlo import standard_error
from regression_cases import NOISE_SD, ROWS, signal_law, table
from scipy import integrate, special, stats
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models.inference.prediction import restored
from tvp_models.numerics.kalman import log_likelihood
from tvp_models.priors.student import log_density_with_normal

SLOW = pytest.mark.slow
DAYS = 20 + 3 * daily_table(36)[1:][["y", "x"]]

pytestmark = pytest.mark.unoptimised


def exported(fit):
    return fit.to_arviz()["log_likelihood"]["y"]


def made_up(model, data):
    """A fit with any four draws, since a density given a draw needs no posterior."""
    bound, rng = model.bind(data), np.random.default_rng(0)
    sizes = {dim: len(labels) for dim, labels in bound.coordinates.items()} | {"time": len(bound.index)}
    samples = {name: rng.uniform(0.2, 0.9, (4, *map(sizes.get, dims))) for name, dims in bound.dims.items()}
    with pytest.warns(tvp.ConvergenceWarning):
        return model.from_samples(data, samples)


def test_with_known_variances_it_is_the_dense_gaussians_conditional(fixed_fit):
    data, fit = table()[:ROWS], fixed_fit
    x = np.column_stack([np.ones(ROWS), data["x"]])
    precision = np.linalg.inv(signal_law(data, sd=0)[1] + NOISE_SD**2 * np.eye(ROWS))
    errors = (data["y"].to_numpy() - fit.posterior["beta_mean"].to_numpy() @ x.T) @ precision / np.diag(precision)
    np.testing.assert_allclose(exported(fit), stats.norm.logpdf(errors, 0, np.diag(precision) ** -0.5), atol=1e-8)


@SLOW
@pytest.mark.parametrize("df", [0.1, 1.0, 4.0, 100.0])
def test_a_student_weight_is_integrated_out(df, x64):
    errors, normal_variance = np.array([0.0, 1.0, 30.0, 3.0, 30.0]), np.array([0.0, 0.5, 0.5, 25.0, 0.0])
    wanted = [
        integrate.quad(lambda z, e=e, v=v: stats.t.pdf(e - z * v**0.5, df) * stats.norm.pdf(z), -15, 15, epsabs=0)[0]
        for e, v in zip(errors, normal_variance, strict=True)
    ]
    np.testing.assert_allclose(
        log_density_with_normal(df, errors, np.ones(5), normal_variance), np.log(wanted), atol=1e-3
    )


@SLOW
@pytest.mark.parametrize("kind", ["transitions and loadings", "totals"])
def test_it_is_what_a_row_adds_to_the_filters_likelihood(kind, x64):
    parts = [tvp.SemilocalLinearTrend(), tvp.Seasonal(3)]
    if kind == "totals":
        data = DAYS.assign(y=DAYS["y"].rolling(7).sum().where(DAYS.index.day_of_week == 6))
        model = tvp.MixedFrequency("y ~ x", parts, "week")
    else:
        data, model = DAYS.assign(y=DAYS["y"].mask(DAYS.index.day == 9)), tvp.Structural("y ~ x", parts)
    fit = made_up(model, data)
    found, bound = exported(fit), fit.bound
    draw = bound.scaling.to_model_units({name: value.to_numpy()[0, 0] for name, value in fit.posterior.items()})
    system, y = restored(bound.ssm, draw, bound.arrays)[0], bound.arrays.y
    rows = np.flatnonzero(~np.isnan(y))
    series = np.vstack([y, np.where(np.eye(len(y))[rows], np.nan, y)])
    without = np.asarray(jax.jit(jax.vmap(log_likelihood, (None, 0)))(system, series))
    assert found.indexes["time"].equals(data.index[rows])
    np.testing.assert_allclose(found[0, 0], without[0] - without[1:] - np.log(bound.scaling.y_scale), atol=1e-7)


@SLOW
@pytest.mark.parametrize("family", [tvp.Gaussian(), tvp.StudentT(4)], ids=repr)
def test_loo_agrees_with_refits(family, quick_fit):
    """The priors are in the data's units, so that they stay the same without a row."""
    sd = tvp.SdPrior(60, 2)
    level = tvp.LocalLevel(sd, tvp.Normal(1000, 300))
    model, data = tvp.Structural("flow ~ 1", [level], family=family, sigma_prior=sd), tvp.datasets.nile()[15:50]
    settings = {"draws": 4000, "warmup": 300}
    loo = arviz.loo(quick_fit(model, data, **settings).to_arviz(), pointwise=True)
    found = np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)
    assert loo.pareto_k.max() < 0.7
    for row in 0, 13, 27, 34:  # the ends, the break and the outlier of 1913
        refit = quick_fit(model, data.assign(flow=data["flow"].mask(np.arange(35) == row)), **settings).posterior
        signal, sigma = refit["fitted"].to_numpy()[:, :, row], refit["sigma_obs"].to_numpy()
        density = stats.t.pdf(data["flow"].iloc[row], getattr(family, "df", np.inf), signal, sigma)
        error = standard_error(density) / density.mean()
        # The refit's error is the larger of the two, since it does not integrate the level out.
        assert abs(found[row] - np.log(density.mean())) < 4.5 * np.sqrt(2) * error < 0.4


@SLOW
def test_counts_and_several_series_have_one_too():
    counts = daily_table(12, counts=True)
    fit = made_up(tvp.Structural("y ~ 1", [tvp.LocalLevel()], family=tvp.Binomial("n")), counts)
    chance = special.expit(fit.posterior["fitted"].to_numpy())
    np.testing.assert_allclose(exported(fit), stats.binom.logpmf(counts["y"], counts["n"], chance))

    fit = made_up(tvp.TVPVAR(["y", "x"], standardize=False), DAYS[:8])
    draw = fit.posterior.isel(chain=0, draw=0, time=-1)
    root = np.array([[1, 0], [draw["impact_beta"][1, 0].item(), 1]]) * np.exp(draw["log_variance"].to_numpy() / 2)
    law = stats.multivariate_normal(draw["beta"].to_numpy() @ [1, *DAYS.iloc[6]], root @ root.T)
    assert exported(fit)[0, 0, -1].item() == pytest.approx(law.logpdf(DAYS.iloc[7]))

    ragged = DAYS[:8].assign(x=DAYS["x"][2:8])
    fit = made_up(tvp.MultivariateStructural("y ~ 1", [tvp.SharedLevel()], series=["y", "x"]), ragged)
    draw, y = fit.posterior.isel(chain=0, draw=0, series=0), ragged["y"].to_numpy()
    precision = np.linalg.inv(y.var(ddof=1) + (y[0] - y.mean()) ** 2 + draw["sigma_obs"].item() ** 2 * np.eye(8))
    errors = precision @ (y - y[0] - draw["contribution"].sel(component="shared").to_numpy()) / np.diag(precision)
    found = exported(fit)
    assert found.shape == (1, 4, 14)
    np.testing.assert_allclose(found[0, 0, :8], stats.norm.logpdf(errors, 0, np.diag(precision) ** -0.5), rtol=1e-7)


def test_the_groups_of_y_match_with_gaps_and_a_time_zone(tmp_path):
    hours = pd.date_range("2020-10-24 12:00", periods=len(DAYS), freq="h", tz="Europe/Berlin")
    data = DAYS.set_axis(hours).assign(y=lambda rows: rows["y"].mask(rows.index.isin(hours[20:22])))
    export = made_up(tvp.Structural("y ~ 1", [tvp.LocalLevel()]), data).to_arviz()
    for group in "observed_data", "posterior_predictive", "log_likelihood":
        assert export[group]["y"].indexes["time"].equals(hours.delete([20, 21]).tz_convert(None))
    np.testing.assert_array_equal(export["observed_data"]["y"], data["y"].dropna())
    export.to_netcdf(str(tmp_path / "export.nc"))
