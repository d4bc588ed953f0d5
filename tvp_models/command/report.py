"""The report of a result: what goes into its page, its files and the terminal's summary."""

import functools
import io
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from tvp_models.command.files import FIT, REPORT, as_csv, replace_report
from tvp_models.command.page.layout import Picture, page
from tvp_models.results import display
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings, in_the_datas_units
from tvp_models.results.forecast import Forecast
from tvp_models.results.result import Result
from tvp_models.results.storage import write_atomically
from tvp_models.results.wording import percent
from tvp_models.workflows.manifest import MANIFEST

Prediction: TypeAlias = Forecast | pd.DataFrame  # a batch's is a table
_WIDTH = 100  # of the terminal's text


def findings_of(result: Result, forecast: Prediction | None, level: float, warned: Sequence[str] = ()) -> Findings:
    """With the run's warnings. One of those may join several that the result remembers."""
    findings = result.report_findings(forecast, level)
    others = [text for text in findings.cautions if not any(text in warning for warning in warned)]
    return replace(findings, cautions=[*dict.fromkeys(warned), *others])


def summary(result: Result, forecast: Prediction | None, findings: Findings) -> str:
    """For the terminal, which has shown the warnings already."""
    sections = [*_sections(result, findings), *forecast_sections(forecast, result.report_level)[:1]]
    return f"{opening(findings)}\n\n{display.as_text(sections)}"


def opening(findings: Findings) -> str:
    blocks = [textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in findings.paragraphs().values()]
    for check in (check for check in findings.listed_checks() if check.brief):
        where = "" if check.series is None else f" in {check.series}"
        text = f"{check.topic}{where}: {check.text} {check.advice}"
        blocks.append(textwrap.fill(text, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))
    return "\n\n".join(blocks)


def write_report(
    result: Result, forecast: Prediction | None, folder: Path, title: str, findings: Findings | None = None
) -> None:
    """The files of an earlier run stay until all new ones are on the disk."""
    level = result.report_level
    tables = result.report_tables()
    findings = findings or findings_of(result, forecast, level)
    if forecast is not None:
        tables["forecast"] = forecast if isinstance(forecast, pd.DataFrame) else forecast.summary(level)
    pictures = _pictures(_forecast_figures(forecast, level) | result.report_figures((level,)))
    files = {f"{name}.csv": as_csv(table) for name, table in tables.items()}
    files |= {f"{kind}.png": picture.png for kind, picture in pictures.items() if kind != "untransformed"}
    main = next((kind for kind in findings.leading if kind in pictures), next(iter(pictures)))
    if main == "forecast" and "untransformed" in pictures:
        main = "untransformed"
    sections = [*forecast_sections(forecast, level), *_sections(result, findings), *findings.appendix]
    shown = [pictures.pop(main), *pictures.values()]
    files[REPORT] = page(title, findings, shown, sections, result.report_config(), level).encode()
    replace_report(folder, files, spared=[] if (folder / MANIFEST).exists() else [FIT])


def write_forecast_report(
    result: Result, forecast: Prediction, path: Path, title: str, findings: Findings, level: float
) -> None:
    """One page, with no other figure or table than the forecast's."""
    pictures = list(_pictures(_forecast_figures(forecast, level)).values())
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


def _forecasts(forecast: Prediction | None) -> dict[str, tuple[str, Forecast]]:
    """With their captions, by the name of their figure: that of the left side, and before it any in other units."""
    if forecast is None or isinstance(forecast, pd.DataFrame):
        return {}
    turned = in_the_datas_units(forecast)
    if turned is forecast:
        return {"forecast": ("Forecast", forecast)}
    return {"untransformed": ("Forecast, in the data's units", turned), "forecast": ("Forecast, as modelled", forecast)}


def _forecast_figures(forecast: Prediction | None, level: float) -> display.Figures:
    return {
        kind: (caption, functools.partial(version.plot, levels=[level]))
        for kind, (caption, version) in _forecasts(forecast).items()
    }


def forecast_sections(forecast: Prediction | None, level: float) -> list[Section]:
    versions = _forecasts(forecast).values()
    return [forecast_section(version.summary(level), level, caption) for caption, version in versions]


def forecast_section(table: pd.DataFrame, level: float, caption: str = "Forecast") -> Section:
    title = caption.replace("Forecast", f"Forecast, with {percent(level)} intervals")
    return Section(title, table, tuple(table.attrs.values()))


def _pictures(figures: display.Figures) -> dict[str, Picture]:
    return {kind: Picture(kind, caption, _png(draw())) for kind, (caption, draw) in figures.items()}


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.set_dpi(130)
    if engine := figure.get_layout_engine():  # savefig would draw everything once more to lay it out
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(buffer, format="png", dpi=figure.dpi, pil_kwargs={"compress_level": 3})  # quicker than the usual 6
    plt.close(figure)
    return buffer.getvalue()
