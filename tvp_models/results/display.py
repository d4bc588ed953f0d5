"""A fit at a glance, as text for a terminal and as HTML for notebooks and reports."""

import html
import textwrap
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from tvp_models.data.calendar import label
from tvp_models.results.summary import without_local_variances

if TYPE_CHECKING:
    from tvp_models.results.fit import Fit

_FORMATS = {"ess": "{:.0f}".format, "r_hat": "{:.3f}".format, "p_varying": "{:.2f}".format}


class Section(NamedTuple):
    title: str
    table: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()


def overview(fit: "Fit") -> list[Section]:
    time, settings, verdicts = fit.posterior.indexes["time"], fit.settings, fit.verdicts()
    facts = [
        f"{len(time)} rows, {label(time[0])} to {label(time[-1])}.",
        "{chains} × {draws} draws by {sampler}, thinned by {thin}, after {warmup} of warm-up; seed {seed}.".format(
            **settings
        ),
        *fit._problem.design.notes,
        *([f"Stopped early by {settings['stopped_by']}."] if settings.get("stopped_by") else []),
        *([f"NOT CONVERGED. {problem}" for problem in fit._problems] or ["R-hat and ESS show no sign of trouble."]),
    ]
    parameters = without_local_variances(fit.summary().drop(columns="verdict"))
    return [
        Section(repr(fit.model), notes=tuple(facts)),
        Section("Coefficients, and their average over time", verdicts, (verdicts.attrs["rule"],)),
        Section("Parameters, with 95% HPD intervals", parameters),
    ]


def as_text(sections: list[Section]) -> str:
    def lines(section: Section) -> list[str]:
        table = [] if section.table is None else [_formatted(section.table).to_string()]
        return [section.title, *table, *(textwrap.fill(note, 100) for note in section.notes)]

    return "\n\n".join("\n".join(lines(section)) for section in sections)


def as_html(sections: list[Section]) -> str:
    def parts(section: Section) -> list[str]:
        table = [] if section.table is None else [_formatted(section.table).to_html(border=0)]
        return [f"<h3>{html.escape(section.title)}</h3>", *table, *(f"<p>{html.escape(n)}</p>" for n in section.notes)]

    return "\n".join(part for section in sections for part in parts(section))


def _formatted(table: pd.DataFrame) -> pd.DataFrame:
    def cell(name: str, value: float | str) -> str:
        if isinstance(value, str) or pd.isna(value):
            return value if isinstance(value, str) else "-"
        return _FORMATS.get(name, "{:.4g}".format)(value)

    cells = {name: [cell(name, value) for value in column] for name, column in table.items()}
    return pd.DataFrame(cells, [label(value) for value in table.index])
