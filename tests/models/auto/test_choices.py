"""What AutoStructural decides before it samples: the scales, the seasons and their fixed waves."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats

import tvp_models as tvp
from tvp_models.data.clock import Clock
from tvp_models.errors import warn
from tvp_models.models.auto import seasons
from tvp_models.models.auto.interventions import Interventions
from tvp_models.models.auto.mixture import in_units_of_y, owners
from tvp_models.models.auto.scales import scale_of
from tvp_models.observation.mixtures import NormalMixture
from tvp_models.results.densities import Transformed

AUTO = tvp.AutoStructural("y ~ 1")
NOISE = np.random.default_rng(0).normal(size=4000)


def candidates(y, index=None, model=AUTO):
    return model.candidates(pd.DataFrame({"y": y, "x": NOISE[-len(y) :]}, index))


@pytest.mark.parametrize(
    ("y", "model", "names"),
    [
        (50 + NOISE[:40], AUTO, ["root", "log", "level"]),
        (np.maximum(NOISE[:40] + 1, 0), AUTO, ["root", "log", "level"]),
        (NOISE[:40], AUTO, ["level"]),
        (50 + NOISE[:40], tvp.AutoStructural("y ~ 1", negative=True), ["level"]),
        (50 + NOISE[:40], tvp.AutoStructural("log(y) ~ 1"), ["level"]),
        (50 + NOISE[:40], tvp.AutoStructural("y ~ lag(y)"), ["level"]),
        (np.random.default_rng(0).poisson(3, 40), AUTO, ["count"]),
        (np.tile([0, 0, 400, 0], 10), AUTO, ["count"]),
        (np.zeros(40), AUTO, ["count"]),
        (np.random.default_rng(0).poisson(300, 40), AUTO, ["root", "log", "level"]),
        (np.repeat([7, 8, 7, 6], 10), AUTO, ["root", "log", "level"]),
    ],
)
def test_the_data_decide_which_scales_are_tried(y, model, names):
    assert [scale.name for scale in candidates(y, model=model).scales] == names


@pytest.mark.parametrize("name", ["level", "root", "log"])
@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_a_scale_keeps_all_of_a_wide_normals_mass_on_the_positive_side(name, shift):
    scale = scale_of(name, shift, 0.25 if shift else 2.0)
    density = Transformed(NormalMixture(np.full((1, 1), 1.0), np.full((1, 1), 1.0)), scale)

    def height(y):
        return np.exp(density.logpdf(np.array([y]))[0])

    at_zero = height(0.0) if shift else 0
    below = integrate.quad(lambda log_y: height(np.exp(log_y)) * np.exp(log_y), -30, np.log(3), points=[np.log(2)])[0]
    assert at_zero + below == pytest.approx(stats.norm.cdf(scale.forward(np.array(3.0)), 1), abs=1e-6)
    assert (scale.inverse(np.array([-1e4, -3.0])) > 0).all() != bool(shift)
    np.testing.assert_allclose(scale.inverse(scale.forward(y := np.array([0.01, 1.9, 2.1, 40]))), y)


def dates(step, rows):
    return pd.date_range("2018-01-01", periods=rows, freq=step)


SHOP_HOURS = (hours := dates("h", 24 * 42))[(hours.hour >= 9) & (hours.hour < 17) & (hours.day_of_week < 6)]


@pytest.mark.parametrize(
    ("index", "found"),
    [
        (dates("YS", 40), {}),
        (pd.RangeIndex(100), {}),
        (dates("MS", 14), {}),
        (dates("QS", 12), {"year": 4}),
        (dates("W", 313), {"year": 52.18}),
        (dates("D", 100), {"week": 7}),
        (dates("D", 1461), {"week": 7, "year": 365.25}),
        (dates("B", 800), {"week": 5, "year": 261}),
        (dates("h", 672), {"day": 24, "week": 168}),
        (SHOP_HOURS, {"day": 8, "week": 48}),
    ],
)
def test_the_calendar_and_the_span_give_the_seasons(index, found):
    possible = candidates(50 + NOISE[: len(index)], index)
    planned = seasons.plan(possible.design.clock(), None)
    assert {season.period: season.rows for season in planned} == pytest.approx(found, rel=5e-3)
    # No wave is another's, or zero in every row.
    x = possible.member(possible.scales[0]).bound.arrays.x.design[: len(index), 4 + (len(index) > 192) :]
    assert np.linalg.matrix_rank(x := x[:, x.any(0)]) == x.shape[1] if found else not x.size


def test_a_long_series_has_few_moving_waves_and_keeps_its_spikes_in_the_profile():
    clock = Clock(pd.RangeIndex(4000))
    (season,) = seasons.plan(clock, [100.0])
    assert len(season.moving) <= 6 and season.moving + season.fixed == list(range(1, 51))
    angle = 2 * np.pi * np.arange(4000) / 100
    y = 0.01 * np.arange(4000) + 5 * np.sin(angle) + 2 * np.cos(20 * angle) + NOISE
    (profile,) = seasons.profiles([season], clock, np.where(np.arange(4000) % 37, y, np.nan))
    is_spike = profile[:, 0] == 20
    np.testing.assert_allclose(profile[is_spike, 1:], [[2, 0]], atol=4 * (2 / 4000) ** 0.5)
    # Unshrunk, each of the others would have a mean square of 2/4000.
    assert (profile[~is_spike, 1:] ** 2).mean() < 0.4 * 2 / 4000


def test_series_with_other_breaks_and_profiles_share_their_compiled_code():
    def posterior(date, size):
        parts = [tvp.DampedTrend(breaks=[date]), tvp.SmoothSeason("week", [1], profile=[[2, size, 0]])]
        return tvp.Structural("y ~ 1", parts).bind(pd.DataFrame({"y": NOISE[:30]}, dates("D", 30))).ssm

    assert len({posterior("2018-01-09", 1), posterior("2018-01-20", 2)}) == 1


def test_a_season_with_other_rows_in_its_cycle_is_compiled_anew():
    """The unit of the prior on its size follows the rows in a cycle."""
    model = tvp.Structural("y ~ 1", [tvp.LocalLevel(), tvp.SmoothSeason("year", [1], prior=tvp.Fixed(0))])
    weekly, monthly = (model.bind(pd.DataFrame({"y": NOISE[:60]}, dates(step, 60))).ssm for step in ("W", "MS"))
    assert weekly != monthly


def test_every_stretch_of_draws_has_the_members_by_weight():
    first = owners([0.7, 0.3], 1000) == 0
    assert first.sum() == 700 and abs(first.reshape(20, 50).mean(1) - 0.7).max() <= 0.04


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: AUTO.fit(pd.DataFrame({"y": np.full(30, 5)})), "constant, at 5"),
        (lambda: AUTO.fit(pd.DataFrame({"y": [1.5, 2.5]})), "needs at least 3"),
        (lambda: tvp.AutoStructural("y ~ 1", seasons="year").fit(pd.DataFrame({"y": NOISE[:30]})), "indexed by date"),
        (lambda: tvp.AutoStructural("y ~ 1", seasons=["yaer"]), "year"),
        (lambda: tvp.AutoStructural("y ~ 1", holidays=[3]), "holidays"),
        (lambda: tvp.DampedTrend(breaks="2020-03"), "list of dates"),
        (lambda: tvp.DampedTrend(drift_prior=tvp.DynamicHorseshoe()), "one constant sd"),
        (lambda: tvp.SmoothSeason(12, [1, 1]), "twice"),
        (lambda: tvp.Structural("y ~ 1", [tvp.SmoothSeason(4, [3])]).fit(pd.DataFrame({"y": NOISE[:30]})), "too few"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(tvp.TVPError, match=message):
        call()


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2020-01-06", periods=30, freq="W"),
        pd.period_range("2020Q1", periods=30, freq="Q-MAR"),
        pd.date_range("2021-10-30 07:00", periods=30, freq="h", tz="Europe/Berlin"),
        pd.RangeIndex(30),
    ],
)
def test_a_break_lands_on_its_row_whatever_the_index(index):
    possible = candidates(50 + NOISE[:30], index)
    restarts = possible.member(possible.scales[0], Interventions(breaks=(20,))).bound.arrays.x.restarts
    assert np.argwhere(restarts).tolist() == [[20, 0]]


@pytest.mark.parametrize("name", ["yield", "unit sales"])
def test_a_target_that_needs_backticks_has_all_its_scales(name):
    possible = tvp.AutoStructural(f"`{name}` ~ 1").candidates(pd.DataFrame({name: 50 + NOISE[:30]}))
    np.testing.assert_allclose(possible.member(possible.scales[1]).bound.y, np.log(50 + NOISE[:30]))


def test_a_season_is_converted_at_the_level_that_the_regressors_give():
    trend, season, regression = 7.0, 0.1, -3.0
    added = in_units_of_y(scale_of("log", 0, 1e-9), np.array([[trend], [season], [regression]]), has_regression=True)
    assert added[1] == pytest.approx(np.exp(4.1) - np.exp(4)) and added.sum() == pytest.approx(np.exp(4.1))


def test_the_members_warn_once_and_not_of_their_extreme_paths(monkeypatch):
    def predictive(member, seed):
        exploded = xr.DataArray(np.full((1, 4, 1), np.inf), {"time": [3]}, ("chain", "draw", "time"))
        tvp.Forecast(exploded, None, pd.Series(NOISE[:3]), seed, True)
        warn("The column 'paths' has a gap.")
        return member.posterior["fitted"]

    monkeypatch.setattr(tvp.StructuralFit, "posterior_predictive", predictive)
    fit = tvp.load(Path(__file__).parents[2] / "stored/format_3/auto.nc")
    with pytest.warns(tvp.TVPWarning) as caught:
        fit.posterior_predictive()
    assert len(fit.members) > 1
    assert [str(warning.message) for warning in caught] == ["The column 'paths' has a gap."]
