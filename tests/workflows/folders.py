"""The groups of a run, and their files."""

import json

from tvp_models.workflows import execution


def in_groups_of(size, monkeypatch):
    """Whatever the machine's cores and speed."""

    def take(queue, workers):
        queue._sizes, queue.count = dict.fromkeys(queue._sizes, size), 999
        return real(queue, 1)

    real = execution._Queue.take
    monkeypatch.setattr(execution._Queue, "take", take)


def record_of(folder, series):
    """The newest that has a fit of this series."""
    records = [path for path in sorted(folder.glob("pieces/*.json")) if path.with_suffix(".nc").exists()]
    return [path for path in records if f"series {series!r}" in tasks_in(path)][-1]


def tasks_in(record):
    return [entry["task"] for entry in json.loads(record.read_text())["group"]["tasks"]]
