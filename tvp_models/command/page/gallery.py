"""What `templates/gallery.html` shows of many series: small multiples in SVG, of about a kilobyte each."""

from typing import NamedTuple

import numpy as np

from tvp_models.data.calendar import label
from tvp_models.results.findings import FINE, Gallery, Miniature, series_name
from tvp_models.results.wording import alike

_WIDTH, _HEIGHT = 300, 100
_MOST_POINTS = 120  # of one line
_LEAST_HISTORY, _HISTORY_PER_FORECAST = 120, 12  # so that a long history does not squeeze the forecast out


class Chart(NamedTuple):
    """The points of its shapes, as SVG writes them, and the labels at the ends of its axes."""

    history: str
    band: str
    median: str
    bottom: str
    top: str
    start: str
    end: str
    width: int = _WIDTH
    height: int = _HEIGHT


class Card(NamedTuple):
    name: str
    status: str
    kind: str  # its class in the style sheet
    chart: Chart | None


def cards(gallery: Gallery) -> list[Card]:
    return [
        Card(series_name(key), status, "fine" if status == FINE else "trouble", _chart(miniature))
        for (key, status), miniature in zip(gallery.table["status"].items(), gallery.miniatures, strict=True)
    ]


def _chart(miniature: Miniature) -> Chart | None:
    history, forecast = miniature
    ahead = np.empty((0, 3)) if forecast is None else forecast.to_numpy(float)
    if len(ahead):
        history = history.tail(max(_LEAST_HISTORY, _HISTORY_PER_FORECAST * len(ahead)))
    past = history.to_numpy(float)
    seen = np.flatnonzero(np.isfinite(past))
    if not len(seen):
        return None
    finite = np.r_[past[seen], ahead[np.isfinite(ahead)]]
    low, high = finite.min(), finite.max()

    def points(rows: np.ndarray, values: np.ndarray) -> str:
        x = rows * _WIDTH / max(len(past) + len(ahead) - 1, 1)
        y = np.interp(np.nan_to_num(values), [low, high], [_HEIGHT, 0]) if high > low else 0 * x + _HEIGHT / 2
        return " ".join(f"{across:.0f},{down:.0f}" for across, down in zip(x.tolist(), y.tolist(), strict=True))

    shown = _thinned(seen, past)
    band = line = ""
    if len(ahead):  # the fan opens from the last observation
        steps = np.unique(np.linspace(0, len(ahead) - 1, _MOST_POINTS // 5).round().astype(int))
        rows = np.r_[seen[-1], len(past) + steps]
        median, lower, upper = np.vstack([np.full(3, past[seen[-1]]), ahead[steps]]).T
        band = points(np.r_[rows, rows[::-1]], np.r_[lower, upper[::-1]])
        line = points(rows, median)
    bottom, top = alike(low, high)
    last = history.index[-1] if forecast is None else forecast.index[-1]
    return Chart(points(shown, past[shown]), band, line, bottom, top, label(history.index[0]), label(last))


def _thinned(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The lowest and the highest of each stretch, so that no outlier is lost."""
    if len(rows) <= _MOST_POINTS:
        return rows
    stretches = np.array_split(rows, _MOST_POINTS // 2)
    extremes = [stretch[pick(values[stretch])] for stretch in stretches for pick in (np.argmin, np.argmax)]
    return np.unique([*extremes, rows[-1]])
