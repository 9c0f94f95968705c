"""The report of the main job."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from sickbay.report.pages.answer import answer_sections
from sickbay.report.pages.compare import rivals_figure
from sickbay.report.pages.discover import search_sections
from sickbay.report.pages.fit import detail_sections, fit_sections
from sickbay.report.pages.groups import group_sections
from sickbay.report.section import Section
from sickbay.report.text.wording import probability
from sickbay.results.analyse import AnalyseNumbers


def sections(numbers: AnalyseNumbers) -> Iterator[Section]:
    if numbers.answer:
        yield from answer_sections(numbers.answer)
        if numbers.mixing:
            yield from group_sections(numbers.groups, numbers.mixing)
        yield from _averaged(numbers)
        opening = (
            "All that follows is about the one smooth model that draws the counts best. It is an "
            "illustration: its intervals take it as true, so quote those above."
        )
        yield Section("details", "For modellers: the best single model", opening, points=numbers.details)
    yield from fit_sections(numbers)
    classic, curves, points = numbers.classic_curves, numbers.curves, numbers.fitted
    series = classic["series"].iloc[0]
    rivals = pd.concat([curves[curves["series"] == series].assign(model="The model found"), classic])
    text = "Fitted as textbooks fit them: to this column alone, with exponential stages and nobody immune."
    draw = partial(rivals_figure, points[points["series"] == series], rivals)
    yield Section("classic", "Classic SIR and SEIR, for contrast", text, draw, numbers.classic_table)
    yield from search_sections(numbers)
    yield from detail_sections(numbers)


def _averaged(numbers: AnalyseNumbers) -> Iterator[Section]:
    if shown := [each for each in numbers.averaged if each.probability >= 0.01]:
        text = (
            f"The answer is averaged over {len(numbers.averaged)} structures, by their evidence under "
            "priors and with chance in the outbreak allowed for. These are the likeliest."
        )
        if numbers.answer and numbers.answer.predictions["day"].min() > numbers.fitted["day"].min():
            text += " The first rows, when only a few were ill and chance ruled, were left out."
        rows = ({"model": s.title, "probability": probability(s.probability), "r0": s.r0} for s in shown)
        yield Section("averaged", "The structures that were weighed", text, table=pd.DataFrame(rows))
