"""Calendars as businesses keep them."""

import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.data.calendar import Calendar
from tvp_models.data.design import Design
from tvp_models.data.timeline import with_dates, with_future, with_observed

MON_FRI, MON_SAT, ALL = range(5), range(6), range(7)


def kept(frequency, *sessions, start="2024-02-05", end="2024-04-22", tz=None):
    """Each session is its weekdays, and the hours at which it opens and closes."""
    every = pd.date_range(start, end, freq=frequency, tz=tz, inclusive="left", name="time")
    hour = every.hour + every.minute / 60
    is_open = [every.day_of_week.isin(days) & (opens <= hour) & (hour < closes) for days, opens, closes in sessions]
    return pd.DatetimeIndex(every[np.any(is_open, axis=0)], freq=None)


def table(index):
    return pd.DataFrame(np.random.default_rng(0).standard_normal((len(index), 2)), index, ["y", "x"])


def design_on(index, formula="y ~ 1", **options):
    return Design(formula, table(index), {}, **options)


SHOP = kept("h", (MON_FRI, 9, 13), (MON_FRI, 14, 18), ([5], 9, 13))
SIX_DAYS = kept("D", (MON_SAT, 0, 24))
BERLIN = "Europe/Berlin"
CALENDARS = {  # with the rows in a day and in a week
    "Mon to Sat": (SIX_DAYS, 1, 6),
    "Sun to Thu": (kept("D", ([6, 0, 1, 2, 3], 0, 24), tz="Asia/Jerusalem"), 1, 5),
    "Tue, Fri": (kept("D", ([1, 4], 0, 24), end="2024-09-01"), 1, 2),
    "Sat to Sun": (kept("D", ([5, 6], 0, 24), end="2024-09-01").to_period("D"), 1, 2),
    "Mon to Sun 07:00 to 17:00": (kept("h", (ALL, 7, 18)).to_period("h"), 11, 77),
    "Mon to Fri 09:00 to 12:00, 14:00 to 17:00; Sat 09:00 to 12:00": (SHOP, 8, 44),
    "Mon to Fri 09:00 to 14:30": (kept("30min", (MON_FRI, 9, 15), tz=BERLIN), 12, 60),
    "Mon to Fri 09:30 to 15:30": (kept("h", (MON_FRI, 9, 16), start="2024-02-05 00:30"), 7, 35),
    "Mon to Fri 00:00 to 23:00": (kept("h", (MON_FRI, 0, 24)), 24, 120),
    "Mon to Sun 08:00 to 16:00": (kept("4h", (ALL, 8, 17)).tz_localize(BERLIN), 3, 21),
    "Mon to Sat 09:00, 10:00, 12:30": (kept("30min", *((MON_SAT, at, at + 0.5) for at in (9, 10, 12.5))), 3, 18),
    "Sat 20:00 to 23:30; Sun 00:00 to 03:30": (
        kept("30min", ([5], 20, 24), ([6], 0, 4), end="2024-11-04", tz=BERLIN),  # through both changes of the clocks
        16,
        16,
    ),
}


@pytest.mark.parametrize("words", CALENDARS)
@pytest.mark.parametrize("gaps", [[], [3, 14, 15, 31]], ids=["whole", "gaps"])
def test_closed_times_are_skipped_and_other_gaps_are_missing(words, gaps):
    index, day, week = CALENDARS[words]
    fitted = int(0.7 * len(index))
    design = design_on(index[1:fitted].delete(gaps))
    assert list(design.index) == list(index[1:fitted])
    assert np.flatnonzero(np.isnan(design.y)).tolist() == gaps
    assert sum(map(bool, design.notes.values())) == bool(gaps)
    future = with_future(design, len(index) - fitted, None).index
    assert (list(future), future.dtype, future.name) == (list(index[1:]), index.dtype, "time")
    assert list(with_observed(design, table(index[-2:]))[0].index) == list(index[1:])
    assert f"rows on {words}." in design.calendar.describe()
    spans = [design.calendar.rows_per(span) for span in ("day", "week", "year")]
    assert spans == pytest.approx([day, week, week * 365.25 / 7])


@pytest.mark.parametrize("share", [0.02, 0.1, 0.4])
@pytest.mark.parametrize(("frequency", "days"), [("h", 7), ("h", 14), ("h", 28), ("D", 28), ("D", 70)])
def test_rows_that_are_missing_by_chance_close_nothing(frequency, days, share):
    index = pd.date_range("2024-01-01", end=pd.Timestamp("2024") + pd.Timedelta(days=days), freq=frequency)
    rng = np.random.default_rng(0)
    closed = [Calendar.of(index[rng.random(len(index)) > share]).hours is not None for _ in range(40)]
    assert np.mean(closed) <= 0.1  # the rule allows 5%


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-01", periods=200, freq="7h"),
        pd.date_range("2024-03-01", periods=300, freq="6h", tz=BERLIN),
        pd.date_range("2024-01-01", periods=60, freq="2D"),
        pd.date_range("2024-01-01", periods=300, freq="h").delete(range(50, 75)),
    ],
    ids=["seven hours", "six elapsed hours", "every other day", "one outage"],
)
def test_a_regular_series_has_no_closed_times(index):
    assert Calendar.of(index.delete(20)).hours is None


def test_a_market_with_a_short_week_keeps_its_holidays():
    days = kept("D", (range(4), 0, 24))
    design = design_on(days[:36].delete(9))
    assert design.index.equals(days[:36].delete(9))
    assert with_future(design, 8, None).index[-8:].equals(days[36:])


def test_a_stray_time_is_named():
    with pytest.raises(tvp.DataError, match="followed by 2024-02-06 10:17"):
        design_on(SHOP.append(pd.to_datetime(["2024-02-06 10:17"]).as_unit(SHOP.unit)))


@pytest.mark.parametrize(
    ("index", "rule", "rows"),
    [
        (SIX_DAYS, "trading", 76),
        (kept("D", (MON_FRI, 0, 24)), "trading", 55),
        (kept("D", (MON_FRI, 0, 24)), "full", 75),
    ],
)
def test_the_other_rules(index, rule, rows):
    assert len(design_on(index, calendar=rule).index) == rows


def test_a_lag_reads_the_last_open_row():
    design = design_on(SHOP, "y ~ 0 + lag(y)")
    np.testing.assert_array_equal(design.x[:, 0], table(SHOP)["y"][:-1])


def test_future_regressors_may_cover_closed_times_but_dates_may_not():
    design, hours = design_on(SHOP[:-12], "y ~ x"), pd.date_range("2024-04-19", "2024-04-21 23:00", freq="h")
    weather = table(hours)
    expected = weather["x"][SHOP[-12:]].tolist()
    assert with_future(design, 12, weather)["x"][-12:].tolist() == expected
    with pytest.warns(tvp.TVPWarning, match="skips 2024-04-19, 2024-04-19 01:00"):
        assert with_future(design, None, weather)["x"][-12:].tolist() == expected
    with pytest.raises(tvp.DataError, match=r"closed at 2024-04-19 13:00.*calendar='full'"):
        with_dates(design, hours[12:14], None)


def test_empty_rows_in_closed_times_get_a_note():
    assert "drop their rows" in Design("y ~ 1", table(SHOP).asfreq("h"), {}).notes["empty"]


def seasons_of(index, component):
    """For each row, the number of its season."""
    clock = design_on(index).clock()
    component = component.bound(clock, ())
    rows, numbers = np.unique(component.pattern(clock).design, axis=0, return_inverse=True)
    assert len(rows) == component.size + 1
    np.testing.assert_array_equal(rows.sum(0), 0)  # the open seasons sum to zero
    return pd.factorize(numbers.ravel())[0].tolist()


@pytest.mark.parametrize(
    ("index", "lengths", "season"),
    [
        (SHOP, [(24, 1), (8, 1)], lambda at: at.hour),
        (SHOP, [(168, 1), (44, 1), (48, 1)], lambda at: at.hour + 24 * at.day_of_week),
        (SHOP, [(7, 24), (6, 8), (7, 8)], lambda at: at.day_of_week),
        (SIX_DAYS, [(7, 1), (6, 1)], lambda at: at.day_of_week),
        (SIX_DAYS, [(4, 7), (4, 6)], lambda at: (at - at[0]).days // 7 % 4),
        (kept("D", (MON_FRI, 0, 24)), [(7, 1), (5, 1)], lambda at: at.day_of_week),
        (CALENDARS["Mon to Fri 09:00 to 14:30"][0], [(48, 1), (12, 1)], lambda at: at.hour * 60 + at.minute),
    ],
)
def test_seasons_follow_the_clock_in_either_count(index, lengths, season):
    index = index[2:]
    for length in lengths:
        assert seasons_of(index, tvp.Seasonal(*length)) == pd.factorize(season(index))[0].tolist(), length


def test_a_season_that_fits_neither_a_day_nor_a_week_gets_a_note():
    model = tvp.Structural("y ~ 1", [tvp.LocalLevel(), tvp.Seasonal(9), tvp.Seasonal(24)])
    (note,) = model.bind(table(SHOP)).notes
    assert note.startswith("seasonal_9 repeats every 9 periods of the clock")


def test_waves_follow_the_clock_or_the_open_rows():
    clock = design_on(SHOP).clock()
    np.testing.assert_array_equal(clock.position(24), (SHOP - SHOP[0]) / pd.Timedelta(hours=1))
    np.testing.assert_array_equal(clock.position(8) % 8, pd.factorize(SHOP.hour)[0])
    for span in "week", "year":
        np.testing.assert_array_equal(clock.position(clock.calendar.rows_per(span)), range(len(SHOP)))
    days = kept("D", (MON_FRI, 0, 24)).delete(7)
    np.testing.assert_array_equal(design_on(days).clock().position(365.25), (days - days[0]).days)
    np.testing.assert_array_equal(design_on(days).clock().position(252), range(len(days)))


def test_another_history_keeps_the_seasons_of_the_fit():
    bound = tvp.Structural("y ~ 1", [tvp.LocalLevel(), tvp.Trigonometric(168, [1])]).bind(table(SHOP))
    np.testing.assert_allclose(bound.on_other_rows(table(SHOP[50:90])).arrays.x.design, bound.arrays.x.design[50:90])


def test_totals_add_up_the_open_days():
    days = kept("D", (MON_SAT, 0, 24), start="2024-09-01", end="2024-12-01")  # it starts on a Sunday
    assert tvp.frequencies.aggregate(pd.Series(1.0, days), "month").tolist() == [25, 27, 26]
    assert tvp.frequencies.aggregate(pd.Series(1.0, days[1:]), "month").tolist() == [27, 26]


@pytest.mark.parametrize(
    "make",
    [
        lambda **rule: tvp.TVPRegression("y ~ x", **rule),
        lambda **rule: tvp.RandomWalk("y ~ 1", **rule),
        lambda **rule: tvp.TVPVAR(["y", "x"], **rule),
        lambda **rule: tvp.MultivariateStructural("z ~ 1", [tvp.SharedLevel()], **rule),
    ],
)
def test_every_sampled_model_takes_the_rule(make):
    assert 6 not in make().bind(table(SIX_DAYS)).index.day_of_week
    assert 6 in make(calendar="full").bind(table(SIX_DAYS)).index.day_of_week
    with pytest.raises(tvp.ConfigError, match="calendar"):
        make(calendar="closed")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")
def test_the_workflows_keep_to_the_open_times(tmp_path):
    data, walk, quick = table(SHOP[:178]), tvp.RandomWalk("y ~ 1"), {"draws": 8, "seed": 1, "progress": False}
    scores = tvp.backtest(walk, data, start=SHOP[175], horizons=[2], **quick).scores
    assert scores["time"].tolist() == list(SHOP[176:178])  # from Saturday to Monday
    with pytest.raises(tvp.DataError, match="closed at 2024-03-03 10:00"):
        sunday = table(pd.to_datetime(["2024-03-03 10:00"]))
        tvp.causal_impact(walk, pd.concat([data, sunday]), start="2024-03-03")
    walk.fit(data[:170], **quick).update(data[170:176], progress=False).save(tmp_path / "fit.nc")
    fit = tvp.load(tmp_path / "fit.nc")
    assert "Sat 09:00 to 12:00. Other times are closed." in " ".join(repr(fit).split())
    history, median = fit.forecast(16).plot(history=12).axes[0].lines
    assert [np.isnan(line.get_ydata()).sum() for line in (history, median)] == [1, 2]  # a break for each night


@pytest.mark.slow
def test_a_saved_fit_forecasts_the_peak_of_each_open_day(quick_fit, tmp_path):
    data = 5 * table(SHOP)[["y"]] + 100 + 60 * (SHOP.hour == 12)[:, None]
    quick_fit(tvp.Structural("y ~ 1", [tvp.LocalLevel(), tvp.Seasonal(24)]), data[:-14]).save(tmp_path / "fit.nc")
    fit = tvp.load(tmp_path / "fit.nc")
    mean = fit.forecast(14).summary()["mean"]
    assert list(mean.index) == list(SHOP[-14:])
    np.testing.assert_allclose(mean, 100 + 60 * (mean.index.hour == 12), atol=5)  # the sd of the noise
    assert [text.get_text() for text in fit.plot("seasons").axes[0].get_xticklabels()][3:5] == ["12:00", "14:00"]
