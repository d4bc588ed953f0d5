"""The names in plots: those of seasons, and those in other scripts."""

import io
import warnings
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import tvp_models as tvp
from tvp_models.data.clock import Clock
from tvp_models.models.structural.season_names import season_names
from tvp_models.plots import effects, fonts
from tvp_models.plots.options import Options

HOURS = pd.date_range("2021-03-24 10:00", periods=400, freq="h", tz="Europe/Berlin")
TRADING = pd.bdate_range("2021-03-03", periods=60).delete([13, 31])
OPEN = HOURS[(HOURS.hour >= 9) & (HOURS.hour < 13)]


@pytest.mark.parametrize(
    ("index", "component", "first", "row_0"),
    [
        (pd.period_range("2000-04", periods=30, freq="M"), tvp.Seasonal(12), "Jan", "Apr"),
        (pd.date_range("2000-11-30", periods=30, freq="ME"), tvp.Seasonal(12), "Jan", "Nov"),
        (pd.period_range("2000Q3", periods=12, freq="Q-MAR"), tvp.Seasonal(4), "Q1", "Q3"),
        (pd.period_range("2000-04", periods=30, freq="M"), tvp.Seasonal(4, 3), "Q1", "Q2"),
        (pd.period_range("2000-05", periods=30, freq="M"), tvp.Seasonal(4, 3), "from Feb", "from May"),
        (pd.date_range("2021-03-03", periods=30), tvp.Seasonal(7), "Mon", "Wed"),
        (pd.date_range("2021-03-03", periods=400), tvp.MonthlyCycle(), "Jan", "Mar"),
        (TRADING, tvp.Seasonal(5), "Mon", "Wed"),
        (TRADING, tvp.Seasonal(7), "Mon", "Wed"),
        (HOURS, tvp.Seasonal(24), "00:00", "10:00"),
        (HOURS, tvp.Seasonal(168), "Mon 00:00", "Wed 10:00"),
        (HOURS, tvp.Seasonal(7, 24), "from Mon 10:00", "from Wed 10:00"),
        (OPEN, tvp.Seasonal(24), "09:00", "10:00"),
        (pd.period_range("2000-04", periods=30, freq="M"), tvp.Seasonal(4), "1", "1"),
        (pd.RangeIndex(30), tvp.Seasonal(12), "1", "1"),
    ],
)
def test_seasons_have_the_names_of_the_calendar(index, component, first, row_0):
    clock = Clock.of(index, "open")
    component = component.bound(clock, [])
    counter, own = component.counter(clock), component.season_names()
    names = season_names(index, counter, own)
    assert len(set(names.values())) == len(own)
    assert (next(iter(names.values())), names[counter[0] % len(own)]) == (first, row_0)


def test_each_season_is_drawn_above_its_name():
    fit = tvp.load(Path(__file__).parents[1] / "stored" / "format_2" / "structural.nc")
    (axes,) = fit.plot("seasons", start="1949-04", end="1950-03").axes
    drawn = pd.DataFrame(axes.lines[0].get_xydata()).dropna()
    medians = drawn.groupby(drawn[0].round())[1].mean().set_axis([text.get_text() for text in axes.get_xticklabels()])
    table = fit.components().loc["seasonal_12"].loc["1949-04":"1950-03", "median"]
    assert medians.to_dict() == pytest.approx(table.set_axis(table.index.strftime("%b")).to_dict())


@pytest.fixture
def installed(monkeypatch):
    """The paths of the system's fonts, on a machine that has only Matplotlib's own."""
    manager, paths = font_manager.fontManager, []
    monkeypatch.setattr(manager, "ttflist", [font for font in manager.ttflist if mpl.get_data_path() in font.fname])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    fonts._families_for.cache_clear()
    yield paths
    fonts._families_for.cache_clear()
    manager._findfont_cached.cache_clear()


def write_font(path, characters):
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    pen.lineTo((0, 700))
    pen.lineTo((700, 0))
    pen.closePath()
    names = [".notdef", "wedge"]
    builder.setupGlyphOrder(names)
    builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "wedge"))
    builder.setupGlyf(dict.fromkeys(names, pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys(names, (800, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Wedges", "styleName": "Regular"})
    builder.setupOS2(sTypoAscender=800, sTypoDescender=-200)
    builder.setupPost()
    builder.save(path)
    return str(path)


def drawn_with(name):
    """In a title, on an axis and in a legend. Returns the figure and all warnings."""
    draws, settings = pd.DataFrame({name: np.arange(9.0)}), dict(mpl.rcParams)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figures = (
            effects.intervals([effects.Group(draws, name)], Options()),
            effects.predictors(draws[name], draws, Options()),
        )
        for figure in figures:
            figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert dict(mpl.rcParams) == settings
    return figures[0], caught


def test_greek_cyrillic_and_arabic_need_no_other_font(installed):
    assert not drawn_with("πωλήσεις продажи مبيعات")[1]


def test_a_font_that_has_the_characters_is_found(installed, tmp_path):
    installed.append(write_font(tmp_path / "wedges.ttf", "売上매출"))
    figure, caught = drawn_with("売上 매출")
    assert not caught and figure.axes[0].get_title("left") == "売上 매출"
    assert figure.axes[0].get_yticklabels()[0].get_fontfamily() == ["sans-serif", "Wedges"]


def test_without_one_each_figure_warns_once(installed):
    caught = drawn_with("売上 बिक्री")[1]
    assert [warning.category for warning in caught] == [tvp.TVPWarning] * 2
    assert "(CJK, Devanagari)" in str(caught[0].message) and "fonts-noto-cjk" in str(caught[0].message)


@pytest.mark.parametrize("repeats", [2, 12])
def test_a_long_name_stays_within_the_figure_and_keeps_its_end(repeats):
    name = "Index of industrial production, seasonally adjusted, " * repeats + "bakeries"
    figure = effects.intervals([effects.Group(pd.DataFrame({"x": np.arange(9.0)}), name)], Options())
    figure.draw_without_rendering()
    (title,) = (text for text in figure.findobj(mpl.text.Text) if text.get_text().startswith("Index of"))
    assert title.get_text().endswith("bakeries")
    assert figure.bbox.count_contains(title.get_window_extent().corners()) == 4


def test_names_and_percent_signs_do_not_go_to_latex():
    fit = tvp.RandomWalk("`S&P` ~ 1").fit(tvp.datasets.nile().rename(columns={"flow": "S&P"}), seed=1, progress=False)
    with mpl.rc_context({"text.usetex": True}):
        figures = [fit.forecast(3).plot(), fit.forecast(3).plot("density"), fit.plot("fitted")]
        texts = [text for figure in figures for text in figure.findobj(mpl.text.Text)]
    special = [text for text in texts if set("%&") & set(text.get_text())]
    assert {"S&P", "90%"} <= {text.get_text() for text in special}
    assert not any(text.get_usetex() for text in special)
