"""The report of the main job."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from sickbay.report.pages.compare import rivals_figure
from sickbay.report.pages.discover import search_sections
from sickbay.report.pages.fit import detail_sections, fit_sections
from sickbay.report.section import Section
from sickbay.results.record import Record


def sections(record: Record) -> Iterator[Section]:
    yield from fit_sections(record)
    classic, curves, points = (record.tables[name] for name in ("classic_curves", "curves", "fitted"))
    series = classic["series"].iloc[0]
    rivals = pd.concat([curves[curves["series"] == series].assign(model="The model found"), classic])
    text = "Fitted as textbooks fit them: to this column alone, with exponential stages and nobody immune."
    draw = partial(rivals_figure, points[points["series"] == series], rivals)
    yield Section("classic", "Classic SIR and SEIR, for contrast", text, draw, record.tables["classic"])
    yield from search_sections(record)
    yield from detail_sections(record)
