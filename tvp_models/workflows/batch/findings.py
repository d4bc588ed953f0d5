"""What a batch has found: a few sentences on the whole, and a row and a miniature for each series."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tvp_models.data.columns import respelled
from tvp_models.data.expression import Expression
from tvp_models.data.formula import Formula, split_formula
from tvp_models.data.tables import in_time_order
from tvp_models.errors import TVPError, collecting
from tvp_models.models.base import Model
from tvp_models.results.checking.checks import Check, Outcome
from tvp_models.results.findings import FINE, Findings, Gallery, Miniature, series_name
from tvp_models.results.wording import during, estimate, joined, percent

if TYPE_CHECKING:
    from tvp_models.workflows.batch.result import Batch

MOST_CHECKED = 40  # each is loaded and filtered
_STATUSES = FAILED, OUT_OF_DATE, UNCONVERGED, FLAGGED, _ = "failed", "out of date", "not converged", "see checks", FINE
_LEAST_CHANGE = 0.001
_BOUNDS = ["median", "lower", "upper"]
RowsOf = Callable[[Hashable], pd.DataFrame]


def findings(batch: "Batch", model: Model, rows_of: RowsOf, forecast: pd.DataFrame | None, level: float) -> Findings:
    summary = batch.summary()
    miniatures = dict(_miniatures(summary.index, model, rows_of, forecast))
    suspects = sorted(batch, key=lambda key: -_largest_spike(miniatures[key].history))[:MOST_CHECKED]
    with collecting([]):
        checked = {key: batch[key].report_findings(None, level) for key in suspects}
    failed = {key: [check for check in checked[key].checks if check.brief] for key in checked}
    table = pd.DataFrame(
        [_row(row, failed.get(key), miniatures[key]) for key, row in zip(miniatures, summary.iloc, strict=True)],
        summary.index,
    ).dropna(axis=1, how="all")
    order = np.argsort(table["status"].map(_STATUSES.index).to_numpy(), kind="stable")
    gallery = Gallery(table.iloc[order], [*map(list(miniatures.values()).__getitem__, order)])

    example = next(key for key in batch if key in checked)
    fitted = [
        f"The same model was fitted to each of {len(summary):,} series on its own: "
        f"{joined(map(series_name, miniatures), 4)}.",
        f"Take {series_name(example)} as an example. {' '.join(checked[example].fitted)}",
    ]
    checks = [check._replace(series=series_name(key)) for key in failed for check in failed[key]]
    by_status = {status: list(map(series_name, table.index[table["status"] == status])) for status in _STATUSES}
    found = [f"{f'{len(batch):,} of the' if batch.failures else 'All'} {len(summary):,} series could be fitted."]
    found += [f"The fit failed for {joined(by_status[FAILED])}; the table says why."] if batch.failures else []
    found += [f"As for {series_name(example)}: {' '.join(checked[example].found)}"] * (forecast is None)
    slow = [series_name(key) for key in summary.query("not converged and failure == ''").index]
    flagged = sum(any(c.outcome is Outcome.FAILED for c in failed[key]) for key in failed)
    which = "all of them" if len(checked) == len(batch) else f"the {len(checked)} series with the sharpest jumps"
    trust = [
        f"{len(slow):,} of the fits did not converge, so their numbers may be wrong: {joined(slow)}."
        if slow
        else "Every fit converged.",
        f"The errors of {which} were checked, and {flagged or 'none'} need{'s' * (flagged <= 1)} a look.",
    ]
    trust += [f"The fits of {joined(by_status[OUT_OF_DATE])} are out of date."] if batch.out_of_date else []
    ahead = list(_on_the_forecasts(miniatures, level))
    if split_formula(getattr(model, "formula", ""))[0].count("(") and not hasattr(model, "series"):
        fitted.append(f"The charts and the table are in the units of {miniatures[example].history.name}.")
    return Findings(fitted, found, ahead, trust, checks, [], gallery=gallery)


def _row(record: pd.Series, checks: list[Check] | None, miniature: Miniature) -> dict[str, object]:
    status = FLAGGED if any(check.outcome is Outcome.FAILED for check in checks or ()) else FINE
    status = FAILED if record["failure"] else status if record["converged"] else UNCONVERGED
    status = OUT_OF_DATE if record["out_of_date"] else status
    seen, forecast = miniature.history.dropna(), miniature.forecast
    last = seen.iloc[-1] if len(seen) else np.nan
    median, lower, upper = [np.nan] * 3 if forecast is None else forecast.iloc[-1]
    found = "Not checked." if checks is None else f"Found {joined(check.brief for check in checks) or 'nothing'}."
    return {
        "status": status,
        "last": last,
        "forecast": median,
        "lower": lower,
        "upper": upper,
        "change": median / last - 1 if last > 0 else np.nan,
        **record[["rows", "ess", "r_hat"]],
        "remarks": record["failure"] or f"{found} {record['notes']}".strip(),
    }


def _miniatures(
    series: pd.Index, model: Model, rows_of: RowsOf, forecast: pd.DataFrame | None
) -> Iterator[tuple[Hashable, Miniature]]:
    """Of all series, in the data's units where the left side can be undone. A joint model shows its first series."""
    depth, tables = series.nlevels, dict[Hashable, pd.DataFrame]()
    if forecast is not None:
        levels = list(range(depth)) if depth > 1 else 0
        tables = {key: rows.droplevel(levels) for key, rows in forecast[_BOUNDS].groupby(level=levels, sort=False)}
    formula = "" if hasattr(model, "series") else getattr(model, "formula", "")
    left = Formula(formula, model.user_functions()).target if formula else None
    for key in series:
        table = tables.get(key)
        if table is not None and table.index.nlevels > 1:
            table = table.xs(table.index[0][0])
        try:
            with collecting([]):
                yield key, _miniature(rows_of(key), model, left, table)
        except (TVPError, KeyError, ValueError):  # a series whose data could not be fitted either
            yield key, Miniature(pd.Series(dtype=float), table)


def _miniature(rows: pd.DataFrame, model: Model, left: Expression | None, table: pd.DataFrame | None) -> Miniature:
    if left is None:
        return Miniature(model.bind(rows).observed.iloc[:, 0], table)
    rows = in_time_order(respelled(rows, [column for column, _ in left.uses]), repeats=True)
    values = np.ones((3, 1)) if table is None else table.to_numpy().T
    with np.errstate(all="ignore"):
        solved = left.solve(rows, np.zeros(1, int), values) if len(left.uses) == 1 else None
    if solved is None:
        return Miniature(left.evaluate(rows).astype(float).rename(left.text), table)
    column, (median, *ends) = solved
    if table is not None:
        table = table.assign(median=median, lower=np.minimum(*ends), upper=np.maximum(*ends))
    return Miniature(rows[column].astype(float), table)


def _largest_spike(history: pd.Series) -> float:
    """The largest change over the usual one, after whichever seasonal difference leaves the least."""
    changes = np.diff(history.dropna().to_numpy())
    options = [changes, *(changes[lag:] - changes[:-lag] for lag in (4, 7, 12, 24, 52) if len(changes) > 3 * lag)]
    if not len(changes):
        return 0.0
    sizes = min((abs(steps - np.median(steps)) for steps in options), key=np.median)
    return float(sizes.max() / (np.median(sizes) or sizes.mean() or 1))


def _on_the_forecasts(miniatures: Mapping[Hashable, Miniature], level: float) -> Iterator[str]:
    ends = {
        key: (history.dropna().iloc[-1], *forecast.iloc[-1], during(forecast.index[-1], history.index))
        for key, (history, forecast) in miniatures.items()
        if forecast is not None and history.count()
    }
    if not ends:
        return
    table = pd.DataFrame(ends.values(), map(series_name, ends), ["last", *_BOUNDS, "date"])
    above, below = (table["lower"] > table["last"]).sum(), (table["upper"] < table["last"]).sum()
    counts = {"lies above": above, "lies below": below, "includes": len(table) - above - below}
    each = joined(f"{place} the last value in {count:,} series" for place, count in counts.items() if count)
    yield f"At the end of the forecast, the {percent(level)} interval {each}."
    change = (table["median"] / table["last"] - 1).where(table["last"] > 0).to_numpy()
    for way, signed in ("rise", change), ("fall", -change):
        if (signed >= _LEAST_CHANGE).any():
            row = table.iloc[np.nanargmax(signed)]
            yield (
                f"The largest expected {way}, of {np.nanmax(signed):.1%}, is that of {row.name}: to "
                f"{estimate(*row[_BOUNDS])} {row['date']}."
            )
