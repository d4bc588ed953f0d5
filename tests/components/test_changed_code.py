"""Users' own code gives the numbers that it has at the time of each fit."""

from dataclasses import dataclass

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.runtime.eviction import PROGRAMS

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

WALK = pd.DataFrame({"y": 20 + np.random.default_rng(0).normal(size=30).cumsum()})
SETTINGS = {}


@dataclass(frozen=True)
class FromGlobal(tvp.CustomPrior):
    def sd(self, sample, terms):
        return sample("s", dist.Uniform(0, SETTINGS["most"]))


class Undecorated(tvp.CustomPrior):
    def __init__(self, most):
        self.most = most

    def sd(self, sample, terms):
        return sample("s", dist.Uniform(0, self.most))


class Decay(tvp.CustomComponent):
    has_level = True

    def __init__(self, factor=1.0, **keywords):
        super().__init__(**keywords)
        self.factor = factor

    def transition(self, sample):
        return [[self.factor * SETTINGS["memory"]]]


def test_a_prior_follows_its_global_and_is_compiled_again_only_then(quick_fit, monkeypatch):
    model = tvp.Structural("y ~ 1", [tvp.LocalLevel(FromGlobal())])
    for most in 1.0, 1.0 / 1000:
        monkeypatch.setitem(SETTINGS, "most", most)
        assert most / 2 < quick_fit(model, WALK).posterior["sigma_state"].max() < most
    monkeypatch.setattr(PROGRAMS, "drop", pytest.fail)
    quick_fit(model, WALK)


def test_attributes_beside_the_fields_tell_parts_apart_and_are_never_lost():
    assert Undecorated(1.0) == Undecorated(1.0) != Undecorated(0.001)
    assert Undecorated(np.ones(2)) == Undecorated(np.ones(2)) != Undecorated(np.zeros(2))
    with pytest.raises(tvp.ConfigError, match="takes most, which a config or a file would lose"):
        Undecorated(1.0).to_config()


def test_a_component_follows_its_global_and_its_attribute(quick_fit, monkeypatch):
    def decay(fit):
        means = fit.forecast(2).components()["mean"]
        return means.iloc[1] / means.iloc[0]

    model, fits = tvp.Structural("y ~ 1", [Decay(0.9, prior=tvp.SdPrior(0.001, 100, 0.01))]), []
    for memory in 1.1, 1.05:
        monkeypatch.setitem(SETTINGS, "memory", memory)
        fits.append(quick_fit(model, WALK))
        assert decay(fits[-1]) == pytest.approx(0.9 * memory, abs=0.001)
    with pytest.raises(tvp.ConfigError, match="no longer computes what it did"):
        fits[0].forecast(2)


def test_a_function_follows_its_closure():
    factor = 1.0
    model = tvp.RandomWalk("times(y) ~ 1", functions={"times": lambda y: factor * y})
    first = model.fit(WALK, seed=1, progress=False)
    factor = 3.0
    forecast = model.fit(WALK, seed=1, progress=False).forecast(1)
    assert forecast.summary()["mean"].item() == pytest.approx(3 * WALK["y"].iloc[-1])
    with pytest.raises(tvp.ConfigError, match="no longer computes what it did"):
        first.forecast(1)


@dataclass(frozen=True)
class Fading(tvp.CustomComponent):
    has_level = True

    def transition(self, sample):
        return [[SETTINGS["memory"]]]


def test_a_batch_keeps_the_paths_of_the_code_that_it_was_fitted_with(monkeypatch):
    monkeypatch.setitem(SETTINGS, "memory", 1.0)
    batch = tvp.fit_many(tvp.Structural("y ~ 1", [Fading()]), WALK, seed=1, progress=False)
    monkeypatch.setitem(SETTINGS, "memory", 0.5)
    assert batch["y"].settings["kernel"] == "block Metropolis"
    assert abs(batch["y"].fitted()["mean"] - WALK["y"]).max() < 2
    with pytest.raises(tvp.ConfigError, match="no longer computes"):
        batch.forecast(2)
