"""One backtest from the windows that several runs have left in a folder."""

from collections.abc import Iterator, Mapping, Sequence

from tvp_models.data.calendar import label
from tvp_models.description import Config
from tvp_models.results.storage import decode_index, encode_index
from tvp_models.workflows.manifest import Run
from tvp_models.workflows.tasks import Record

_MAY_DIFFER = ("seed", "models", "origins", "dates", "untransformed")  # between the headers of runs that are joined


def joined_backtest(
    latest: Run, records: Mapping[str, Record], earlier: Sequence[tuple[Run, Mapping[str, Record]]]
) -> tuple[Config, dict[str, Record]]:
    """A header, and a record for each window: the newest that is finished.

    A window that the latest run does not ask for is shown only if it was scored alike, and its model's name has not
    gone to another model.
    """
    windows = dict(_by_window(latest, records))
    dates = decode_index(*latest.header["dates"])
    models = dict(latest.models)
    untransformed = list(latest.header.get("untransformed", []))
    for run, finished in earlier:
        other_dates = decode_index(*run.header["dates"])
        all_dates = dates.append(other_dates)
        if not all_dates.dtype.kind == dates.dtype.kind == other_dates.dtype.kind or all_dates.dtype == object:
            continue
        dates = all_dates.unique()
        is_scored_alike = _conditions(run) == _conditions(latest)
        for (model, origin), record in _by_window(run, finished):
            config = run.models[model]
            if (model, origin) in windows:
                if "failure" in windows[model, origin]:
                    windows[model, origin] = record
            elif is_scored_alike and models.setdefault(model, config) == config:
                windows[model, origin] = record
        untransformed += [name for name in run.header.get("untransformed", []) if name not in latest.models]

    dates = dates.sort_values()
    labels = [label(date) for date in dates]
    names = {window: repr(window) for window in windows}
    origins = {model: {names[model, at]: [at] for at in labels if (model, at) in windows} for model in models}
    header = {"models": models, "origins": origins, "dates": encode_index(dates), "untransformed": untransformed}
    return latest.header | header, {names[window]: record for window, record in windows.items()}


def _conditions(run: Run) -> Config:
    return {key: value for key, value in run.header.items() if key not in _MAY_DIFFER}


def _by_window(run: Run, records: Mapping[str, Record]) -> Iterator[tuple[tuple[str, str], Record]]:
    for name, record in records.items():
        if "failure" in record:
            yield from ((window, record) for window in run.windows(name))
            continue
        scores = iter(record["scores"])
        for window, fitted in zip(run.windows(name), record["windows"], strict=True):
            notes = f"{record.get('out_of_date', '')} {fitted.get('notes', '')}".strip()
            yield (
                window,
                {"windows": [fitted | {"notes": notes}], "scores": [] if "failure" in fitted else [next(scores)]},
            )
