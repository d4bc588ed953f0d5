"""The report of a result: what goes into its page, its files and the terminal's summary."""

import io
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from tvp_models.command.files import FIT, REPORT, as_csv, replace_report
from tvp_models.command.page.layout import Picture, page
from tvp_models.results import display
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings, in_the_datas_units
from tvp_models.results.result import Result
from tvp_models.results.storage import write_atomically
from tvp_models.results.wording import percent
from tvp_models.workflows.manifest import MANIFEST

_WIDTH = 100  # of the terminal's text


def findings_of(result: Result, forecast: Any, level: float, warned: Sequence[str] = ()) -> Findings:
    """With the run's warnings. One of those may join several that the result remembers."""
    findings, warned = result.report_findings(forecast, level), list(dict.fromkeys(warned))
    others = [text for text in findings.cautions if not any(text in warning for warning in warned)]
    return replace(findings, cautions=[*warned, *others])


def summary(result: Result, forecast: Any, findings: Findings) -> str:
    """For the terminal, which has shown the warnings already."""
    sections = [*_sections(result, findings), *forecast_sections(forecast, result.report_level)[:1]]
    return f"{opening(findings)}\n\n{display.as_text(sections)}"


def opening(findings: Findings) -> str:
    blocks = [textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in findings.paragraphs().values()]
    for check in (check for check in findings.listed_checks() if check.brief):
        text = f"{check.topic}{'' if check.series is None else f' in {check.series}'}: {check.text} {check.advice}"
        blocks.append(textwrap.fill(text, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))
    return "\n\n".join(blocks)


def write_report(result: Result, forecast: Any, folder: Path, title: str, findings: Findings | None = None) -> None:
    """The files of an earlier run stay until all new ones are on the disk. A batch's forecast is a table."""
    level, tables = result.report_level, result.report_tables()
    findings = findings or findings_of(result, forecast, level)
    if forecast is not None:
        tables["forecast"] = forecast if isinstance(forecast, pd.DataFrame) else forecast.summary(level)
    figures = _forecast_figures(forecast, level) | result.report_figures((level,))
    pictures = {kind: Picture(kind, caption, _png(draw())) for kind, (caption, draw) in figures.items()}
    files = {f"{name}.csv": as_csv(table) for name, table in tables.items()}
    files |= {f"{kind}.png": picture.png for kind, picture in pictures.items() if kind != "untransformed"}
    main = next((kind for kind in findings.leading if kind in pictures), next(iter(pictures)))
    main = "untransformed" if main == "forecast" and "untransformed" in pictures else main
    sections = [*forecast_sections(forecast, level), *_sections(result, findings), *findings.appendix]
    shown = [pictures.pop(main), *pictures.values()]
    files[REPORT] = page(title, findings, shown, sections, result.report_config(), level).encode()
    replace_report(folder, files, spared=[] if (folder / MANIFEST).exists() else [FIT])


def write_forecast_report(
    result: Result, forecast: Any, path: Path, title: str, findings: Findings, level: float
) -> None:
    """One page, with no other figure or table than the forecast's."""
    pictures = [Picture(kind, text, _png(draw())) for kind, (text, draw) in _forecast_figures(forecast, level).items()]
    sections = forecast_sections(forecast, level)
    write_atomically(path, page(title, findings, pictures, sections, result.report_config(), level).encode())


def _sections(result: Result, findings: Findings) -> list[Section]:
    """The printed result, without what the opening has said, and without its heading, which is Python."""
    said = " ".join([*findings.paragraphs().values(), *(check.text for check in findings.checks)])
    first, *others = findings.sections or result.overview()
    sections = [
        section._replace(notes=tuple(note for note in section.notes if note not in said))
        for section in (first._replace(title="The run"), *others)
    ]
    return [section for section in sections if section.notes or section.table is not None]


def _forecasts(forecast: Any) -> dict[str, tuple[str, Any]]:
    """With their captions, by the name of their figure: that of the left side, and before it any in other units."""
    if forecast is None or isinstance(forecast, pd.DataFrame):
        return {}
    if (turned := in_the_datas_units(forecast)) is forecast:
        return {"forecast": ("Forecast", forecast)}
    return {"untransformed": ("Forecast, in the data's units", turned), "forecast": ("Forecast, as modelled", forecast)}


def _forecast_figures(forecast: Any, level: float) -> display.Figures:
    def drawing(own: Any) -> Callable[[], Figure]:
        return lambda: own.plot(levels=[level])

    return {kind: (caption, drawing(own)) for kind, (caption, own) in _forecasts(forecast).items()}


def forecast_sections(forecast: Any, level: float) -> list[Section]:
    tables = {caption: own.summary(level) for caption, own in _forecasts(forecast).values()}
    return [
        Section(
            caption.replace("Forecast", f"Forecast, with {percent(level)} intervals"),
            table,
            tuple(table.attrs.values()),
        )
        for caption, table in tables.items()
    ]


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.set_dpi(130)
    if engine := figure.get_layout_engine():  # savefig would draw everything once more to lay it out
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(buffer, format="png", dpi=figure.dpi, pil_kwargs={"compress_level": 3})  # quicker than the usual 6
    plt.close(figure)
    return buffer.getvalue()
