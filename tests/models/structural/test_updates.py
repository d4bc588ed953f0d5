"""The sweep of every component and family, against the prior of the NumPyro program."""

import jax.numpy as jnp
import pytest
from joint_distribution import LIMIT, STAGES, JointTest
from structural_cases import NEW_YEAR, daily_table

import tvp_models as tvp
from tvp_models.components import autoregressive
from tvp_models.inference import state_space_model
from tvp_models.numerics import static_regression
from tvp_models.observation.counts import CountFamily

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]

SD = tvp.SdPrior(0.3, 3, 0.6)
SLAB = tvp.SpikeSlab(information_weight=0.5, mean={"x": 0.3})
CASES = {
    "level, spike and slab": tvp.Structural(
        "y ~ x + z + w", [tvp.LocalLevel()], regression_prior=SLAB, prior_scale="level"
    ),
    "trend, seasons, Student errors, independent slab": tvp.Structural(
        "y ~ x + z",
        [
            tvp.LocalLinearTrend(),
            tvp.Seasonal(3, 2, tvp.Horseshoe(20)),
            tvp.MonthlyCycle(),
            tvp.Trigonometric(5.5, [1]),
        ],
        family=tvp.StudentT(df_range=(1, 10)),
        regression_prior=tvp.SpikeSlab(independent=True, slab_scale=2),
        sigma_prior=SD,
    ),
    "semilocal trend, AR, pooled drifts, pooled holidays, horseshoe": tvp.Structural(
        "y ~ x",
        [
            tvp.SemilocalLinearTrend(SD),
            tvp.Autoregressive(2, SD),
            tvp.DynamicRegression("z + w", tvp.HierarchicalSdPrior(0.3, 3)),
            tvp.HierarchicalHoliday(NEW_YEAR),
        ],
        regression_prior=tvp.Horseshoe(),
    ),
    "sparse AR": tvp.Structural(
        "y ~ 0",
        [tvp.SparseAutoregressive(3, tvp.SdPrior(1, 5), inclusion={1: 1, 3: 0.3}, slab_sd=0.7)],
        sigma_prior=tvp.Fixed(0.1),
    ),
    "Student trend, direct waves, drifting holiday": tvp.Structural(
        "y ~ 1",
        [
            tvp.StudentLinearTrend(tvp.SdPrior(0.1, 5), df_range={"level": (1, 8), "slope": (2, 5)}),
            tvp.Trigonometric(4, [1], SD, harmonic=False),
            tvp.RandomWalkHoliday(NEW_YEAR[0], SD),
        ],
    ),
    "SV, dynamic horseshoe, AR coefficients, shrunken holidays": tvp.Structural(
        "y ~ x + w",
        [
            tvp.LocalLevel(tvp.DynamicHorseshoe(0.3)),
            tvp.DynamicRegression("z", SD, lags=1),
            tvp.DynamicRegression("n + x:w", [tvp.Fixed(0.1), tvp.StaticHorseshoe(0.1)], tvp.Normal([0, 1], 0.3)),
            tvp.RegressionHoliday(NEW_YEAR[:2], tvp.Lasso(2)),
        ],
        regression_prior=SLAB,
        volatility=tvp.StochasticVolatility(),
    ),
    "binomial": tvp.Structural("y ~ x + z", [tvp.LocalLevel(SD)], family=tvp.Binomial("n"), regression_prior=SLAB),
    "Poisson": tvp.Structural("y ~ 1", [tvp.StaticIntercept(), tvp.Seasonal(2, prior=SD)], family=tvp.Poisson("n")),
    "negative binomial": tvp.Structural(
        "y ~ x", [tvp.LocalLevel(SD)], family=tvp.NegativeBinomial(), regression_prior=tvp.Lasso(10)
    ),
}


def joint_test(case):
    model = CASES[case]
    bound = model.bind(daily_table(8, isinstance(model.family, CountFamily)))
    # The first state of an AR weighs so little that it takes this many replications to see an error in it.
    return JointTest(bound.ssm, bound.arrays, **{"replications": 16_000} if case == "sparse AR" else {})


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_update_keeps_the_joint_distribution(case):
    test = joint_test(case)
    for stages in ["given paths"], STAGES:
        (z, where), moved = test.compare(stages)
        assert z < LIMIT, f"{stages}: {where}"
    assert moved == set(test.values)


def forget_that_the_slab_follows_sigma(monkeypatch):
    monkeypatch.setattr(static_regression.Coefficients, "log_prior", lambda *_: jnp.zeros(()))


def trust_the_normal_approximation(monkeypatch):
    monkeypatch.setattr(
        state_space_model.StateSpaceModel,
        "score",
        lambda self, sites, data, _: self.define(sites, data).log_likelihood(),
    )


def forget_the_first_ar_state(monkeypatch):
    monkeypatch.setattr(autoregressive, "normal_log_density", lambda y, mean, variance: 0 * y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "plant", "stages"),
    [
        ("level, spike and slab", forget_that_the_slab_follows_sigma, STAGES),
        ("Poisson", trust_the_normal_approximation, STAGES),
        ("sparse AR", forget_the_first_ar_state, ["given paths"]),
    ],
)
def test_a_planted_error_is_found(case, plant, stages, monkeypatch):
    plant(monkeypatch)
    (z, _), _ = joint_test(case).compare(stages)
    assert z > LIMIT
