"""A user's own prior and component."""

import json

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from custom_parts import Growing, WeekendEcho
from scipy import stats
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models import description
from tvp_models.description import as_json
from tvp_models.priors.sites import Sites

SLOW, DATA = pytest.mark.slow, daily_table(8)


ECHO = tvp.Structural("y ~ 0", [WeekendEcho(prior=Growing(), initial=dist.Normal(1, 2))], sigma_prior=Growing())


def test_a_config_finds_the_class_only_once_it_is_defined(monkeypatch):
    model = tvp.Structural("y ~ 1", [WeekendEcho(prior=Growing(np.array([2.0, 1.0]), tvp.Ridge()))])
    config = json.loads(as_json(model.to_config()))
    assert config["components"][0]["type"] == "custom.WeekendEcho"
    assert tvp.model_from_config(config) == model
    assert tvp.model_from_config({"type": "TVPRegression", "formula": "y ~ 1", "prior": "Growing"}).prior == Growing()
    with_law = tvp.TVPRegression("y ~ 1", prior=Growing(law=dist.HalfNormal(3.0)))
    assert tvp.model_from_config(json.loads(as_json(with_law.to_config()))).prior.law.scale == 3
    with pytest.raises(tvp.StorageError, match="holds a ufunc"):
        as_json(Growing(law=np.exp).to_config())
    monkeypatch.setitem(description._CUSTOM_TYPES, "Growing", {"first": Growing, "second": Growing})
    with pytest.raises(tvp.ConfigError, match="first, second each define one"):
        tvp.model_from_config(config)
    monkeypatch.delitem(description._CUSTOM_TYPES, "WeekendEcho")
    with pytest.raises(tvp.ConfigError, match=r"your own class WeekendEcho.*Define or import"):
        tvp.model_from_config(config)


@SLOW
@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"size": 2, "transition": lambda self, sample: np.eye(3)}, "a 2 by 2 matrix"),
        ({"design": lambda self, time: np.ones(len(time))}, r"shape \(8, 1\)"),
        ({"shocked": (1,)}, "from 0 to 0"),
        ({"transition": lambda self, sample: sample("a", dist.Bernoulli(0.5))}, "continuous"),
        ({"transition": lambda self, sample: sample("a", dist.Normal(np.zeros(2)))}, r"shape \(2,\)"),
        ({"transition": lambda self, sample: [sample("a", dist.Normal()) for _ in "12"]}, "a name of its own"),
    ],
)
def test_a_mistake_in_a_component_is_named(members, message):
    with pytest.raises(tvp.ConfigError, match=f"Mistaken.*{message}"):
        tvp.Structural("y ~ 0", [type("Mistaken", (tvp.CustomComponent,), members)()]).fit(DATA, progress=False)


@SLOW
def test_its_likelihood_is_the_dense_gaussians_in_the_datas_units(x64):
    data = 100 * DATA
    bound = ECHO.bind(data)

    @jax.jit
    def at_start(arrays):
        sites = Sites.at_start()
        return bound.ssm.score(sites, arrays), sites.draw()

    score, draw = at_start(bound.arrays)
    draw = bound.to_data_units(draw)
    for sd, prefix in (draw["sigma_state"][0], "weekend_echo"), (draw["sigma_obs"], "sigma"):
        assert sd == pytest.approx((draw[f"{prefix}_prior.shared_sd"] * draw[f"{prefix}_prior.steps"]).item())
    transition, states, rows = np.array([[draw["weekend_echo.memory"], 0], [1, 0]]), np.eye(2, 9), []
    for row, design in enumerate(WeekendEcho().design(data.index)):  # as weights of the first states and the shocks
        states = transition @ states + np.outer([1, 0], np.arange(9) == row + 1) if row else states
        rows.append(design @ states)
    weights = np.array(rows) * np.r_[2, 2, np.full(7, draw["sigma_state"][0])]
    covariance = weights @ weights.T + (draw["sigma_obs"] ** 2 + 1e-12 * data["y"].var()) * np.eye(8)
    wanted = stats.multivariate_normal.logpdf(data["y"], np.array(rows)[:, :2].sum(1), covariance)
    assert score + bound.log_jacobian == pytest.approx(wanted, rel=1e-8)
