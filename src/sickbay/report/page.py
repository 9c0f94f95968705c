"""A record as one self-contained HTML page."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from sickbay.report.figures import render
from sickbay.report.section import Section
from sickbay.report.text.wording import cell, heading, headings_of
from sickbay.results.record import Record
from sickbay.version import __version__

MAX_ROWS_SHOWN = 60


def page_html(record: Record, sections: list[Section]) -> str:
    templates = jinja2.Environment(loader=jinja2.PackageLoader("sickbay.report"), autoescape=True)
    headings = headings_of(record.command)
    parts = [
        {"section": section, "svg": _inline_svg(section), "table": _table(section.table, headings)}
        for section in sections
    ]
    return templates.get_template("report.html").render(record=record, parts=parts, version=__version__)


def _inline_svg(section: Section) -> Markup | None:
    if section.draw is None:
        return None
    svg = render(section.draw, "svg").decode()
    # Matplotlib has escaped all text. HTML needs neither the XML preamble nor the namespaces' addresses.
    return Markup(re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2))


def _table(frame: pd.DataFrame | None, headings: Mapping[str, str]) -> dict[str, Any] | None:
    if frame is None or frame.empty:
        return None
    shown = frame.head(MAX_ROWS_SHOWN)
    names = [str(name) for name in shown.columns]
    return {
        "columns": [heading(name, headings) for name in names],
        "numeric": [pd.api.types.is_numeric_dtype(kind) for kind in shown.dtypes],
        "rows": [list(map(cell, row, names)) for row in shown.itertuples(index=False)],
        "left_out": len(frame) - len(shown),
    }
