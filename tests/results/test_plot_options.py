"""The options that all plots share."""

import ast
import functools
import re
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from matplotlib.dates import date2num
from scipy import stats

import tvp_models as tvp
from tvp_models.data.calendar import as_dates
from tvp_models.plots.options import Options
from tvp_models.results.densities import smoothed
from tvp_models.workflows.impact.placebos import Placebos

pytestmark = [pytest.mark.unoptimised, pytest.mark.filterwarnings("error", "ignore::tvp_models.ConvergenceWarning")]

STORED = Path(__file__).parents[1] / "stored" / "format_2"
NAMES = sorted(path.name for path in STORED.iterdir() if path.suffix != ".json")
QUARTERS = pd.period_range("2000Q1", periods=64, freq="Q")


@functools.cache
def stored(name):
    return tvp.load(STORED / name)


def impact():
    """Of draws that are made up, so that nothing is fitted."""
    rng, index = np.random.default_rng(0), QUARTERS[:24]
    expected = xr.DataArray(rng.normal(50, 1, (1, 200, 24)), {"time": index}, ("chain", "draw", "time"))
    experiment = SimpleNamespace(level=0.95, start=index[8])
    real, control = (
        tvp.CausalImpact(
            stored("random_walk.nc"), pd.Series(rng.normal(mean, 1, 24), index, name=name), expected, experiment
        )
        for name, mean in (("y", 53), ("x", 50))
    )
    real.across_controls = Placebos("y", {"y": real.finding(), "x": control.finding()}, {"x": {}}, 0.95)
    return real


def forecast(ahead=4):
    """Normal, with the means 0, 1, 2, ... and an sd of 2."""
    law, time = stats.norm(np.arange(ahead, dtype=float), 2), pd.period_range(QUARTERS[-1] + 1, periods=ahead)
    coords = {"chain": [0], "draw": np.arange(4000), "time": time.rename("time")}
    draws = xr.DataArray(law.rvs((1, 4000, ahead), np.random.default_rng(0)), coords, tuple(coords), name="y")
    return tvp.ExactForecast(draws, law, pd.Series(np.sin(np.arange(64)), QUARTERS, name="y"), 0, True)


def titles(figure):
    return [axes.get_title("left") for axes in figure.axes]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def ends(band):
    """The lower and the upper edge of a filled band."""
    return pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"]).to_numpy()


def refusal(plot, **options):
    with pytest.raises(tvp.TVPError) as caught:
        plot(**options)
    assert not plt.get_fignums()
    return str(caught.value)


def check_every_option(plot, refused, dates):
    options = {"terms": "unheard of", "levels": 0.95, "start": dates[0], "end": dates[1], "common_scale": True}
    for name in refused:
        message = refusal(plot, **{name: options.pop(name)})
        assert message.startswith(f"{name} does not apply") and name not in message.partition("which takes")[2]
    if "terms" in options:
        known = refusal(plot, terms="unheard of").partition("Its terms are ")[2]
        options["terms"] = ast.literal_eval(re.match(r"""'[^']*'|"[^"]*\"""", known)[0])
    if "start" in options:
        assert "Nothing lies between" in refusal(plot, start="2100")
    count = int(re.search(r"needs (\d+) Axes, not 0", refusal(plot, ax=[], **options))[1])
    figure, (other, *grid) = plt.subplots(count + 1)
    places = [axes.get_position().bounds for axes in figure.axes]
    assert plot(ax=grid, **options) is figure and plt.get_fignums() == [figure.number]
    assert [axes.get_position().bounds for axes in figure.axes] == places and not figure.legends
    assert all(axes.has_data() and axes.get_title("left") for axes in grid) and not other.has_data()
    if "levels" in options:
        named = " ".join(text.get_text() for text in grid[0].get_legend().get_texts())
        assert set(re.findall(r"\d+%", named)) == {"95%"}
    if "common_scale" in options:
        assert 1 in (len({axes.get_ylim() for axes in grid}), len({axes.get_xlim() for axes in grid}))
    first, last = date2num(as_dates(pd.Index(dates)))
    for axes in grid:
        if "start" in options and type(axes.xaxis.get_major_formatter()).__name__ == "ConciseDateFormatter":
            np.testing.assert_allclose(axes.get_xlim(), (first, last), atol=(last - first) / 4)
    plt.close(figure)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*NAMES, "impact"])
def test_every_kind_takes_each_option_or_refuses_it_by_name(name):
    result = impact() if name == "impact" else stored(name)
    if name == "backtest":
        dates = result.scores["time"].iloc[[0, 1]].array
    else:
        dates = result.data.index[[-8, -2]] if isinstance(result, tvp.Fit) else QUARTERS[[10, 20]]
    for kind, plot in result.plotters().items():
        check_every_option(functools.partial(result.plot, kind), plot.refuses, dates)


@pytest.mark.slow
def test_so_do_forecasts_and_comparisons():
    one, joint = stored("structural.nc").forecast(4), stored("var.nc").forecast(4)
    for made in one, one.untransformed(), one.total(2), joint, joint.total(2), stored("rolling_ar.nc").forecast(3):
        for kind in "fan", "density":
            check_every_option(functools.partial(made.plot, kind), (), made.draws.indexes["time"][[0, 1]])
    comparison = tvp.compare({"many": stored("stsc.nc"), "AR": stored("rolling_ar.nc")})
    for plot in comparison.plot, functools.partial(comparison.plot, "AR"):
        check_every_option(plot, ("levels", "common_scale"), comparison.errors.index[[2, 8]])
    outcome = pd.DataFrame({"infl": [1.0], "unemp": [5.0]}, joint.draws.indexes["time"][:1])
    figure = joint.plot("density", outcome=outcome, end=outcome.index[0], series=["unemp", "infl"])
    assert [axes.lines[-1].get_xdata()[0] for axes in figure.axes] == [5, 1]


def test_bands_are_the_intervals_of_the_table():
    fit = stored("regression.nc")
    figure = fit.plot(terms=["lag(infl)", "Intercept"], levels=[0.975, 0.5], start="1961", end="1962Q2")
    assert titles(figure) == ["lag(infl)", "Intercept"] and legend(figure) == ["median", "50%", "97.5%"]
    for band, level in zip(figure.axes[0].collections, (0.5, 0.975), strict=True):
        table = fit.coefficients(level).loc["lag(infl)"].loc["1961Q1":"1962Q2", ["lower", "upper"]]
        np.testing.assert_allclose(ends(band), table)
    assert np.ptp(figure.axes[0].get_ylim()) == pytest.approx(1.1 * np.ptp(table.to_numpy()))
    assert legend(fit.plot()) == ["median", "68%", "90%"]


def test_the_bands_of_a_rolling_ar_are_students():
    fit = stored("rolling_ar.nc")
    (band,), last = fit.plot(levels=0.9).axes[0].collections, fit.forecast(1).summary(0.9)
    np.testing.assert_allclose(ends(band)[-1:], last[["lower", "upper"]])


def test_parameters_go_by_their_whole_name_or_by_a_part():
    plot = functools.partial(stored("regression.nc").plot, "density")
    assert titles(plot(terms="theta_sr")) == ["theta_sr[Intercept]", "theta_sr[lag(infl)]"]
    figure = plot(terms=["theta_sr[lag(infl)]", "sigma2"], levels=0.5)
    assert titles(figure) == ["theta_sr[lag(infl)]", "sigma2"] and legend(figure) == ["50% HPD"]
    shaded = figure.axes[1].collections[0].get_paths()[0].vertices[:, 0]
    expected = stored("regression.nc").summary(0.5).loc["sigma2", ["hpd_lower", "hpd_upper"]].astype(float)
    np.testing.assert_allclose([shaded.min(), shaded.max()], expected, rtol=0.01)


def test_components_share_a_scale_only_if_asked():
    for common_scale, scales in (False, 3), (True, 1):
        figure = stored("structural.nc").plot(common_scale=common_scale)
        assert len({axes.get_ylim() for axes in figure.axes}) == scales


def test_a_report_gets_its_levels_wherever_they_apply():
    def named(name, kind):
        return legend(stored(name).report_figures((0.5, 0.8))[kind][1]())

    assert named("stsc.nc", "forecasts")[:3] == ["mean", "50%", "80%"]
    assert named("backtest", "forecasts") == ["median", "95%", "observed"]
    assert named("backtest", "lpds") == ["RandomWalk"]
    with pytest.raises(tvp.ConfigError, match="kept only its 95% intervals"):
        stored("backtest").plot("forecasts", levels=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 95}, r"For 95%, write 0\.95"),
        ({"levels": [0.5, 1]}, "levels must be a number above 0 and below 1, not 1"),
        ({"levels": "90%"}, "levels must be a number"),
        ({"terms": []}, "at least one"),
        ({"terms": "lag(inf)"}, r"Its terms are 'Intercept', 'lag\(infl\)'\. Did you mean"),
        ({"ax": "left"}, "ax must be a Matplotlib Axes.*not str"),
        ({"start": "1963", "end": "1961"}, "Nothing lies between.*from 1959Q3 to 1965Q1"),
        ({"end": "soon"}, "end 'soon' must be written like the data's times"),
        ({"common_scale": "yes"}, "true or false"),
    ],
)
def test_bad_options(options, message):
    assert re.search(message, refusal(stored("regression.nc").plot, **options))


HOURS = pd.date_range("2021-03-27", periods=72, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("index", "bound", "rows"),
    [
        (QUARTERS, "2001", [4, 5, 6, 7]),
        (QUARTERS, pd.Timestamp("2000-05-15"), [1]),
        (pd.date_range("2000-01-31", periods=9, freq="ME"), "2000Q2", [3, 4, 5]),
        (HOURS, "2021-03-28", range(24, 47)),
        (HOURS, pd.Timestamp("2021-03-27 10:00", tz="UTC"), [11]),
        (pd.RangeIndex(10, 20), 12, [2]),
    ],
)
def test_a_date_as_both_ends_covers_all_its_rows(index, bound, rows):
    assert np.flatnonzero(Options.of(start=bound, end=bound).rows(index)).tolist() == list(rows)


def test_axes_in_a_subfigure_and_an_inset():
    figure = plt.figure(layout="constrained")
    left, right = figure.subfigures(1, 2)
    assert stored("regression.nc").plot(ax=left.subplots(2, 1, squeeze=False)) is figure
    inset = right.subplots().inset_axes((0.5, 0.5, 0.5, 0.5))
    assert forecast().plot(ax=inset) is figure and inset.get_legend() and not right.axes[0].has_data()
    figure.canvas.draw()
    with pytest.raises(tvp.ConfigError, match="2 panels, so ax needs 2 Axes, not 1"):
        stored("regression.nc").plot(ax=inset)
    with pytest.raises(tvp.ConfigError, match="same Axes twice"):
        stored("regression.nc").plot(ax=[inset, inset])


def test_a_fan_starts_where_it_is_asked_to():
    plot = forecast().plot
    figures = plot(), plot(20), plot(start="2001"), plot(5, start="2001")
    assert [len(figure.axes[0].lines[0].get_xdata()) for figure in figures] == [40, 20, 60, 5]
    (band,) = plot(levels=0.8, start="2016Q2").axes[0].collections
    np.testing.assert_allclose(ends(band).T, scipy.stats.norm([1, 2, 3], 2).interval(0.8))


@pytest.mark.parametrize(
    ("outcome", "marked"),
    [
        (None, [[], []]),
        (7, [[7], [7]]),
        ([5, 6, 7, 8], [[6], [7]]),
        ([6, np.nan], [[6], []]),
        (pd.Series({"2015Q4": 1, "2016Q3": 7}), [[], [7]]),
    ],
)
def test_the_density_is_the_forecasts_own_and_marks_the_outcome(outcome, marked):
    figure = forecast().plot("density", outcome=outcome, start="2016Q2", end="2016Q3")
    assert titles(figure) == ["2016Q2", "2016Q3"]
    assert [[line.get_xdata()[0] for line in axes.lines[1:]] for axes in figure.axes] == marked
    for mean, axes in enumerate(figure.axes, 1):
        points, heights = axes.lines[0].get_data()
        np.testing.assert_allclose(heights, scipy.stats.norm.pdf(points, mean, 2))


def test_of_many_periods_those_with_an_outcome_are_drawn():
    assert titles(forecast(20).plot("density", outcome=pd.Series({"2020Q1": 7}))) == ["2020Q1"]


def test_counts_get_bars():
    draws = forecast(1).draws.copy(data=np.random.default_rng(0).poisson(3.0, (1, 4000, 1)).astype(float))
    made = tvp.Forecast(draws, smoothed(draws.to_numpy()[0], True, 0), forecast().history, 0, True)
    bars = made.plot("density", outcome=2).axes[0].containers[0]
    counts = np.round([bar.get_center()[0] for bar in bars], 9)
    assert counts.tolist() == list(range(len(bars)))
    np.testing.assert_allclose(bars.datavalues, made.density(counts).iloc[:, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": 1}, "outcome does not apply"),
        ({"kind": "density", "history": 3}, "history does not apply"),
        ({"kind": "density", "outcome": [1, 2]}, "one for each of the 4 periods"),
        ({"kind": "density", "outcome": pd.Series({"1990Q1": 1})}, "no entry for 2016Q1"),
        ({"kind": "density", "outcome": "high"}, "must hold numbers"),
        ({"history": "densty"}, "Did you mean 'density'"),
    ],
)
def test_bad_options_of_a_forecast(options, message):
    assert message in refusal(forecast().plot, **options)
