"""Every Gibbs update against the prior of the NumPyro program, alone and in the whole sweep."""

from dataclasses import replace

import jax.numpy as jnp
import pytest
from joint_distribution import LIMIT, STAGES, JointTest, regression_rows
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models.components import coefficients
from tvp_models.inference import by_term, gibbs
from tvp_models.numerics import latent_path, metropolis, plateaus
from tvp_models.observation.stochastic_volatility import LearnedVolatility
from tvp_models.priors import dynamic_triple_gamma, horseshoe_paths

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]

TIGHT = (2.0, 0.1)  # half the draws of the published G(0.001, 0.001) underflow
SV = tvp.StochasticVolatility(mu_mean=-0.5)
RIDGE = tvp.Ridge(2)
CALM, CONSTANT = tvp.ConstantVariance(0.3), tvp.ConstantVariance()


def regression(prior, mean_prior=RIDGE, volatility=CALM, **others):
    return tvp.TVPRegression("y ~ x", prior=prior, mean_prior=mean_prior, volatility=volatility, **others)


def in_mean(shrinkage):
    """γ and δ are of the order of one under these priors."""
    volatility = tvp.StochasticVolatility(mu_mean=-0.5, mu_sd=0.5, sigma_scale=0.5)
    return tvp.SVInMean("y ~ 1", shrinkage=shrinkage, volatility=volatility, delta_sd=0.4, initial_sd=1.0)


CASES = {
    "normal-gamma, triple gamma": regression(tvp.NormalGamma(global_prior=TIGHT), tvp.TripleGamma(), CONSTANT),
    "tie, normal-gamma, SV": regression(tvp.TripleGamma(tie=True), tvp.NormalGamma(global_prior=TIGHT), SV),
    "triple gamma with K fixed, horseshoe": regression(tvp.TripleGamma(global_shrinkage=5), tvp.Horseshoe(), CONSTANT),
    "horseshoe, lasso": regression(tvp.Horseshoe(), tvp.Lasso(global_prior=TIGHT), tvp.ConstantVariance(scale=1)),
    "ridge, SV with phi fixed": regression(RIDGE, RIDGE, tvp.StochasticVolatility(phi=0.8)),
    "Student, SV": regression(RIDGE, RIDGE, SV, family=tvp.StudentT(df_range=(1, 10))),
    "inverse gamma, normal": regression(tvp.InverseGamma(3, 0.5), tvp.Normal([1, -1], [2, 0.5])),
    "static horseshoe": regression(tvp.StaticHorseshoe(0.2), volatility=CONSTANT),
    "dynamic horseshoe": regression(tvp.DynamicHorseshoe()),
    "dynamic triple gamma, SV": regression(tvp.DynamicTripleGamma(tvp.Lasso(20)), volatility=SV),
    "dynamic triple gamma, large poles": regression(tvp.DynamicTripleGamma(tvp.Ridge(), (0.5, 1.3), 2)),
    "dynamic triple gamma, small pole": regression(
        tvp.DynamicTripleGamma(tvp.Ridge(), 0.3, 0.8, shrink_intercept=False, rho_prior=(2, 1))
    ),
    "dynamic triple gamma, iid": regression(tvp.DynamicTripleGamma(tvp.Ridge(), 0.4, 1, iid=True)),
    **{f"in mean, {shrinkage}": in_mean(shrinkage) for shrinkage in ("none", "hs", "shs", "dhs")},
    "in mean, triple gamma": in_mean(tvp.TripleGamma(global_shrinkage=20)),
}


def joint_test(case):
    ssm = CASES[case].state_space_model()
    return JointTest(ssm, regression_rows(ssm, columns=1 if case.startswith("in mean") else 2))


@pytest.mark.parametrize("case", CASES)
def test_every_update_keeps_the_joint_distribution(case):
    test = joint_test(case)
    for stages in *([stage] for stage in STAGES), STAGES:
        (z, where), moved = test.compare(stages)
        assert z < LIMIT, f"{stages}: {where}"
    assert moved == set(test.values)


@pytest.mark.parametrize(("kind", "is_correct"), [("drifting", True), ("constant", True), ("drifting", False)])
def test_a_pole_and_its_plateau_move_together_exactly(kind, is_correct, monkeypatch):
    """Here two terms count as a crowd, and the edge lies so high that the likelihood matters below it."""
    monkeypatch.setattr(gibbs, "_CROWDED_PLATEAU", 2)
    monkeypatch.setattr("tvp_models.priors.shrinkage._TO_PLATEAU", -2.0)
    if not is_correct:
        monkeypatch.setattr(plateaus, "_log_jacobian", lambda shift, below: 0.0)
    if kind == "drifting":
        test = joint_test("normal-gamma, triple gamma")
    else:
        model = tvp.Structural("y ~ x + z", [tvp.LocalLevel()], regression_prior=tvp.NormalGamma(global_prior=TIGHT))
        bound = model.bind(daily_table(8, False))
        test = JointTest(bound.ssm, bound.arrays)
    (z, where), _ = test.compare(["collapsed"])
    assert (z < LIMIT) == is_correct, where


@pytest.mark.parametrize(
    ("case", "is_correct"),
    [("tie, normal-gamma, SV", True), ("in mean, hs", True), ("horseshoe, lasso", False)],
)
def test_terms_move_one_by_one_exactly(case, is_correct, monkeypatch):
    """Here two terms count as many. The planted error leaves out what the other terms explain."""
    monkeypatch.setattr(gibbs, "_MANY_TERMS", 2)
    if not is_correct:
        monkeypatch.setattr(by_term, "signal", lambda steps, states: 0.0)
    test = joint_test(case)
    for stages in ["by term"], STAGES:
        (z, where), moved = test.compare(stages)
        assert (z < LIMIT) == is_correct, f"{stages}: {where}"
        assert "drift.log_theta" in moved


def with_pivots(volatility, monkeypatch):
    """Three terms, so that two slopes can swap too. The intercept has a narrow prior, so that y stays small."""
    monkeypatch.setattr(coefficients, "_INTERCEPT_SD", 2.0)
    ssm = regression(tvp.NormalGamma(0.4, 20), tvp.Lasso(4), volatility).state_space_model()
    centred = replace(ssm.state_equation, is_centred=True, learns_pivots=True)
    return JointTest(replace(ssm, state_equation=centred), regression_rows(ssm, columns=3))


def test_pivots_move_and_terms_swap_exactly(monkeypatch):
    test = with_pivots(LearnedVolatility(-0.5, 1.0), monkeypatch)
    for stages in *([stage] for stage in STAGES), STAGES:
        (z, where), moved = test.compare(stages)
        assert z < LIMIT, f"{stages}: {where}"
    assert moved == set(test.values)


def test_a_swap_that_does_not_undo_itself_is_found(monkeypatch):
    def lopsided(values, uniforms):
        swapped = swap(values, uniforms)
        return swapped | {"drift.log_theta": swapped["drift.log_theta"] + 0.5}

    swap = coefficients.swap_drifts
    monkeypatch.setattr(coefficients, "swap_drifts", lopsided)
    (z, _), _ = with_pivots(CALM, monkeypatch).compare(["collapsed"])
    assert z > LIMIT


def drop_proposal_density(monkeypatch):
    propose = metropolis._propose
    monkeypatch.setattr(metropolis, "_propose", lambda *arguments: (propose(*arguments)[0], jnp.zeros(())))


def skip_laplace_correction(monkeypatch):
    monkeypatch.setattr(latent_path, "accepts", lambda uniforms, log_ratio: uniforms < 2)


def ignore_tilt(monkeypatch):
    draw = horseshoe_paths.polya_gamma
    monkeypatch.setattr(horseshoe_paths, "polya_gamma", lambda rng, tilt: draw(rng, 0 * tilt))


def forget_counts(monkeypatch):
    draw = dynamic_triple_gamma.draw_counts
    monkeypatch.setattr(dynamic_triple_gamma, "draw_counts", lambda *arguments: jnp.minimum(draw(*arguments), 3))


@pytest.mark.parametrize(
    ("case", "plant", "stage"),
    [
        ("horseshoe, lasso", drop_proposal_density, "collapsed"),
        ("ridge, SV with phi fixed", skip_laplace_correction, "given paths"),
        ("dynamic horseshoe", ignore_tilt, "given paths"),
        ("dynamic triple gamma, small pole", forget_counts, "given paths"),
    ],
)
def test_a_planted_error_is_found(case, plant, stage, monkeypatch):
    plant(monkeypatch)
    (z, _), _ = joint_test(case).compare([stage])
    assert z > LIMIT
