"""Settings that differ from term to term, read off the model that they give."""

import jax
import numpy as np
import pytest
import yaml
from numpyro import handlers
from structural_cases import NEW_YEAR, daily_table

import tvp_models as tvp
from tvp_models.priors.sites import Sites

pytestmark = pytest.mark.usefixtures("x64")

TABLE = daily_table(12)
S = TABLE["y"].std()


def at_start(model):
    """The posterior variables in the data's units, and the linear model behind them."""
    bound = model.bind(TABLE)

    def define(data):
        sites = Sites.at_start()
        return bound.ssm.define(sites, data), sites.draw()

    system, draw = jax.jit(define)(bound.arrays)
    return bound.to_data_units(draw), system


def structural(*components, formula="y ~ 0", **keywords):
    return tvp.Structural(formula, components, **keywords)


def regression(**keywords):
    return tvp.TVPRegression("y ~ x + w", **keywords)


def test_a_regression_takes_its_drifts_and_means_by_name():
    model = regression(
        prior=tvp.Fixed({"w": 0.3, "Intercept": 0.1, "x": 0}), mean_prior=tvp.Normal({"w": 2}, np.array([1, 2, 3]))
    )
    draw, system = at_start(model)
    unit = np.r_[1, TABLE[["x", "w"]].std()] / S
    np.testing.assert_allclose(draw["theta_sr"], [0.1, 0, 0.3])
    np.testing.assert_allclose(system.model.states.initial_mean / unit, [-TABLE["y"].mean(), 0, 2])
    np.testing.assert_allclose(system.model.states.initial_variance**0.5 / unit, [1, 2, 3])
    listed = regression(prior=tvp.Fixed([0.1, 0, 0.3]), mean_prior=tvp.Normal([0, 0, 2], [1, 2, 3]))
    assert listed.bind(TABLE).ssm == model.bind(TABLE).ssm


@pytest.mark.slow
def test_constant_coefficients_and_holidays_take_a_normal_by_name():
    holidays = tvp.RegressionHoliday(NEW_YEAR[:1], tvp.Normal({"first +1": -4}, [5, 6]))
    prior = tvp.Normal([1, 2], {"w": 0.5, "x": 3})
    found = at_start(structural(tvp.LocalLevel(), holidays, formula="y ~ x + w", regression_prior=prior))[1]
    np.testing.assert_allclose(found.regression.prior.mean * S, [0, -4, 1, 2])
    np.testing.assert_allclose(np.exp(found.regression.prior.log_scale) * S, [5, 6, 3, 0.5])


@pytest.mark.slow
def test_each_drifting_coefficient_may_have_its_own_prior():
    first = tvp.DynamicRegression("x + z", {"z": tvp.Fixed(0.2)}, tvp.Normal({"z": 1}, [2, 3]))
    model = structural(first, tvp.DynamicRegression("w + n", [tvp.Horseshoe(), tvp.Fixed(0.4)]))
    draw, system = at_start(model)
    assert model.bind(TABLE).coordinates["component"] == ["dynamic", "dynamic_2"]
    assert "dynamic_2_w_xi2" in draw and draw["sigma_state"][0] > 0
    np.testing.assert_allclose(draw["sigma_state"][1::2], [0.2, 0.4])
    np.testing.assert_allclose(system.model.states.initial_mean * S, [0, 1, 0, 0])
    np.testing.assert_allclose(system.model.states.initial_variance**0.5 * S, [2, 3, *(S / TABLE[["w", "n"]].std())])


@pytest.mark.slow
def test_the_program_takes_the_regressors_of_several_by_name():
    components = [tvp.DynamicRegression("z", tvp.Fixed(0.1)), tvp.DynamicRegression("z", tvp.Fixed(0.2), name="other")]
    x = {"other": TABLE[["w"]].to_numpy(), "dynamic": TABLE[["x", "z"]].to_numpy()}

    @jax.jit
    def values():
        sites = handlers.trace(handlers.seed(tvp.programs.structural, 0)).get_trace(components, time=12, dynamic_x=x)
        return {name: site["value"] for name, site in sites.items()}

    draw = values()
    np.testing.assert_allclose(draw["sigma_state"], [0.1, 0.1, 0.2])
    parts = [(draw[f"{name}_coefficient"] * x[name].T).sum(0) for name in ("dynamic", "other")]
    np.testing.assert_allclose(draw["contribution"], parts)


@pytest.mark.parametrize(
    ("keywords", "inclusion", "slab_sd"),
    [
        ({"inclusion": [1, 0, 0.3]}, [1, 0, 0.3], [0.5, 0.4, 0.32]),
        ({"inclusion": {3: 1}, "slab_sd": {"2": 2}, "decay": 0.5}, [0.8, 0.4, 1], [0.5, 2, 0.125]),
    ],
)
def test_a_sparse_autoregression_takes_its_priors_by_lag(keywords, inclusion, slab_sd):
    @jax.jit
    def defined():
        component, first = tvp.SparseAutoregressive(3, stationary=False, **keywords), Sites.at_start()
        ones = Sites.at({"included": np.ones(3), "slabs": np.ones(3)})
        for sites in first, ones:
            component.define(sites, None)
        return first.declared["included"].law.probs, ones.draw()["ar_phi"], first.log_prior()

    *found, log_prior = defined()
    np.testing.assert_allclose(found, [inclusion, slab_sd])
    assert np.isfinite(log_prior)


def test_level_and_slope_have_their_own_degrees_of_freedom():
    def laws(**keywords):
        weights = (drift.prior.weights for drift in tvp.StudentLinearTrend(**keywords).drifts())
        return [own.df or own.df_range for own in weights]

    assert laws(df=4) == [4, 4] and laws(df=[3, 8]) == [3, 8]
    assert laws(df={"slope": 3}, df_range=(2, 9)) == [(2, 9), 3]
    assert laws(df_range={"slope": (2, 9)}) == [(1, 500), (2, 9)]


@pytest.mark.slow
def test_a_spike_and_slab_takes_lists():
    slab = tvp.SpikeSlab(inclusion=[1, 0], mean=[3, 4])
    draw, system = at_start(structural(tvp.LocalLevel(), formula="y ~ x + w", regression_prior=slab))
    np.testing.assert_allclose([draw["included"], system.regression.prior.mean * S], [[1, 0], [3, 0]])


def test_all_of_them_go_through_yaml():
    model = structural(
        tvp.StudentLinearTrend(df=[3, None], df_range={"slope": (2, 9)}),
        tvp.SparseAutoregressive(2, inclusion={2: 1}),
        tvp.DynamicRegression("x + z", [None, tvp.Fixed(0)], tvp.Normal({"x": 1}, [1, 2])),
        tvp.DynamicRegression("w", {"w": tvp.Horseshoe()}),
        regression_prior=tvp.SpikeSlab(inclusion=[0.5, 1], mean={"x": 1}),
    )
    rebuilt = tvp.model_from_config(yaml.safe_load(yaml.safe_dump(model.to_config())))
    assert rebuilt == model == eval(repr(rebuilt), {name: getattr(tvp, name) for name in tvp.__all__})
    assert hash(rebuilt) == hash(model)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: regression(prior=tvp.Fixed([0, 1])), "2 entries, but is on 3: Intercept, x, w"),
        (lambda: regression(prior=tvp.Fixed({"x": 1})), "no entry for 'Intercept', 'w'"),
        (lambda: regression(prior=tvp.Fixed([0, -1, 1])), r"sd\[1\] must be zero or more"),
        (lambda: regression(mean_prior=tvp.Normal({"xx": 1}, 1)), "Did you mean 'x'"),
        (lambda: structural(tvp.DynamicRegression("x", {"z": tvp.Fixed(0)})), "names 'z', which is no term"),
        (lambda: structural(tvp.DynamicRegression("x", [1])), r"prior\[0\] cannot be 1"),
        (lambda: structural(tvp.DynamicRegression("x"), tvp.DynamicRegression("x")), "Two innovations are called 'x'"),
        (lambda: structural(tvp.LocalLevel(initial=tvp.Normal({"x": 1}, 1))), "have no names"),
        (lambda: structural(tvp.Seasonal(4, initial=tvp.Normal([1, 2], 1))), "has 2 entries"),
        (lambda: tvp.SemilocalLinearTrend(phi=tvp.Normal([0, 1], 1)), "one mean and one sd"),
        (lambda: tvp.SparseAutoregressive(2, inclusion=[1]), "has 1 entries, but is on 2"),
        (lambda: tvp.StudentLinearTrend(df={"trend": 3}), "names 'trend'"),
        (lambda: tvp.TVPVAR(["x", "w"], mean_prior=tvp.Normal([0, 1, 0], 1)), "The impacts of the shocks"),
    ],
)
def test_a_setting_that_does_not_fit_the_terms_is_refused(make, message):
    with pytest.raises(tvp.ConfigError, match=message):
        at_start(make())
