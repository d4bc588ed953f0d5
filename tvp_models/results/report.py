"""A run's files: the fit, CSV tables, figures, and one HTML page that needs none of the others."""

import base64
import html
import io
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import yaml
from matplotlib.figure import Figure

from tvp_models.errors import StorageError
from tvp_models.results import display
from tvp_models.results.figures import REGRESSION
from tvp_models.results.fit import Fit
from tvp_models.results.forecast import Forecast
from tvp_models.results.signal_fit import SignalFit
from tvp_models.results.storage import write_atomically
from tvp_models.results.structural_figures import STRUCTURAL

REPORT = "report.html"
_FIT = "fit.nc"
_TABLES = ("summary", "verdicts", "coefficients", "fitted", "residuals", "components", "statistics")
_SIGNAL_TABLES = ("forecasts", "scores", "selected", "lambda_shares", "kappa_shares")
_SIGNAL_FIGURES = ("forecasts", "tuning", "selected", "discounts")
_FILES = (
    _FIT,
    REPORT,
    *(f"{name}.csv" for name in (*_TABLES, *_SIGNAL_TABLES, "forecast")),
    *(f"{name}.png" for name in (*REGRESSION, *STRUCTURAL, *_SIGNAL_FIGURES, "forecast")),
)

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem } h3 { margin: 2rem 0 .5rem } p { margin: .3rem 0; color: #444 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: .6rem }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
tbody th { text-align: left; font-weight: normal } img { max-width: 100% }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto }
"""


def claim_folder(folder: Path, overwrite: bool) -> None:
    """Fail before sampling if the results could not be written, or would replace earlier ones."""
    if not overwrite and (taken := [name for name in _FILES if (folder / name).exists()]):
        raise StorageError(
            f"{folder} already holds {taken[0]}. Choose another folder with --output, or pass --overwrite."
        )
    probe = folder / ".writable"
    write_atomically(probe, b"")
    probe.unlink()


def save_fit(fit: Fit | SignalFit, folder: Path) -> None:
    fit.save(folder / _FIT, overwrite=True)


def forecast_section(forecast: Forecast) -> display.Section:
    table = forecast.summary()
    return display.Section("Forecast, with 95% intervals", table, tuple(table.attrs.values()))


def write_report(fit: Fit | SignalFit, forecast: Forecast | None, folder: Path, title: str) -> None:
    sections, tables, figures = fit._overview(), fit._tables(), fit._figures()
    if forecast:
        sections.append(forecast_section(forecast))
        tables["forecast"] = forecast.summary()
        figures = {"forecast": ("Forecast", forecast.plot), **figures}
    files = {f"{name}.csv": _csv(table) for name, table in tables.items()}
    body = [display.as_html(sections)]
    for name, (caption, draw) in figures.items():
        files[f"{name}.png"] = image = _png(draw())
        source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
        body.append(f'<h3>{caption}</h3><img alt="{caption}" src="{source}">')
    model = yaml.safe_dump(fit.model._stored_config(), sort_keys=False, allow_unicode=True, default_flow_style=None)
    body.append(f"<h3>The model, with every default</h3><pre>{html.escape(model)}</pre>")
    files[REPORT] = _page(html.escape(title), "\n".join(body)).encode()
    for name, content in files.items():
        write_atomically(folder / name, content)
    for stale in set(_FILES) - {_FIT, *files}:
        (folder / stale).unlink(missing_ok=True)


def _csv(table: pd.DataFrame) -> bytes:
    return table.to_csv(lineterminator="\n").encode()


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    plt.close(figure)
    return buffer.getvalue()


def _page(title: str, body: str) -> str:
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head>\n'
        f"<body><h1>{title}</h1>\n{body}\n</body></html>\n"
    )
