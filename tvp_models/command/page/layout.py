"""Fills in `templates/report.html`. Jinja escapes every value, so users' text stays text."""

import base64
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jinja2
from markupsafe import Markup, escape

from tvp_models.command.page import gallery, tables
from tvp_models.command.page.readings import READINGS
from tvp_models.command.safe_yaml import as_yaml
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.wording import percent


class Picture(NamedTuple):
    kind: str
    caption: str
    png: bytes

    def as_url(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


def _with_code(advice: str) -> Markup:
    """What stands in backticks becomes code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(advice))))


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters.update(
    cards=gallery.cards, explained=tables.explained, percent=percent, rows=tables.rows, with_code=_with_code
)
_TEMPLATES.tests.update(textual=tables.is_textual)


def page(
    title: str,
    findings: Findings,
    pictures: Sequence[Picture],
    sections: Sequence[Section],
    config: Mapping[str, object],
    level: float,
) -> str:
    """The first of the `pictures` is the main figure, unless there is a gallery."""
    return _TEMPLATES.get_template("report.html").render(
        title=title,
        findings=findings,
        pictures=pictures,
        readings=READINGS | dict(findings.readings),
        sections=sections,
        config=as_yaml(config),
        level=level,
    )
