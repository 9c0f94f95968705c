"""A record as one self-contained HTML page."""

from __future__ import annotations

import re
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from sickbay.errors import Wording, reworded
from sickbay.report.figures import render
from sickbay.report.section import Section
from sickbay.report.text.tables import TableWords, table_words
from sickbay.results.record import Record
from sickbay.version import __version__

MAX_ROWS_SHOWN = 60


def page_html(record: Record, sections: list[Section], wording: Wording) -> str:
    """`wording` gives a front end's words for the arguments that the sections name."""
    templates = jinja2.Environment(loader=jinja2.PackageLoader("sickbay.report"), autoescape=True)
    templates.filters["reworded"] = lambda text: reworded(text, wording)
    words = table_words(record.command)
    parts = [
        {"section": section, "svg": _inline_svg(section), "table": _table(section.table, words)}
        for section in sections
    ]
    return templates.get_template("report.html").render(record=record, parts=parts, version=__version__)


def _inline_svg(section: Section) -> Markup | None:
    if section.draw is None:
        return None
    svg = render(section.draw, "svg").decode()
    # Matplotlib has escaped all text. HTML needs neither the XML preamble nor the namespaces' addresses.
    return Markup(re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2))


def _table(frame: pd.DataFrame | None, words: TableWords) -> dict[str, Any] | None:
    if frame is None or frame.empty:
        return None
    columns = words.shown(frame.head(MAX_ROWS_SHOWN))
    rows = list(zip(*(column.cells for column in columns), strict=True))
    return {"columns": columns, "rows": rows, "left_out": max(len(frame) - MAX_ROWS_SHOWN, 0)}
