"""The report of the main job."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from sickbay.report.pages.compare import rivals_figure
from sickbay.report.pages.discover import search_sections
from sickbay.report.pages.fit import detail_sections, fit_sections
from sickbay.report.section import Section
from sickbay.results.analyse import AnalyseNumbers


def sections(numbers: AnalyseNumbers) -> Iterator[Section]:
    if numbers.columns_taken:
        yield Section("columns", "What each column was taken to be", " ".join(numbers.columns_taken))
    yield from fit_sections(numbers)
    classic, curves, points = numbers.classic_curves, numbers.curves, numbers.fitted
    series = classic["series"].iloc[0]
    rivals = pd.concat([curves[curves["series"] == series].assign(model="The model found"), classic])
    text = "Fitted as textbooks fit them: to this column alone, with exponential stages and nobody immune."
    draw = partial(rivals_figure, points[points["series"] == series], rivals)
    yield Section("classic", "Classic SIR and SEIR, for contrast", text, draw, numbers.classic_table)
    yield from search_sections(numbers)
    yield from detail_sections(numbers)
