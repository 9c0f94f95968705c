"""The report of a check."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sickbay.report.figures import GREY, INK, panels, short
from sickbay.report.model_sections import lines, model_sections
from sickbay.report.section import Section
from sickbay.report.text.wording import number
from sickbay.results.check import CheckNumbers

_MOST_LABELS = 24


def sections(numbers: CheckNumbers) -> Iterator[Section]:
    if numbers.model is None:
        yield Section("columns", "Columns", table=numbers.columns)
        if numbers.rows is not None:
            drawn = len(numbers.rows.columns.difference(["day", "date"])) > 0
            yield Section(
                "rows",
                "Rows",
                draw=partial(lines, numbers.rows, "Count") if drawn else None,
                table=numbers.rows,
            )
        return
    yield from model_sections(numbers.model.flows, numbers.durations)
    yield Section("flows", "Flows", table=numbers.flows)
    if numbers.contacts is not None:
        text = "How many people of each group one person meets in a day."
        for index, (factor, pairs) in enumerate(numbers.contacts.groupby("factor", sort=False)):
            name = f"contacts_{index + 1}" if index else "contacts"
            yield Section(name, f"Contacts by {factor}", text, partial(_contacts, pairs))
    if numbers.generation_days is not None:
        text = "The days from a case's infection to the infections that it causes."
        yield Section(
            "generation_time", "Generation time", text, partial(_generation, numbers.generation_days)
        )
    if numbers.model.r0_against:
        name = numbers.model.r0_against.name
        yield Section("r0_against", f"R0 against {name}", draw=partial(_threshold, numbers.r0_curve, name))


def _contacts(pairs: pd.DataFrame) -> Figure:
    count = math.isqrt(len(pairs))
    matrix, labels = pairs["contacts"].to_numpy().reshape(count, count), pairs["meets"].to_numpy()[:count]
    figure, (axes,) = panels(height=min(2.2 + 0.3 * count, 5.6))
    image = axes.imshow(matrix, cmap="Blues", vmin=0, interpolation="none")
    ticks = range(0, count, math.ceil(count / _MOST_LABELS))
    names = [short(labels[tick], 14) for tick in ticks]
    axes.set_xticks(ticks, names, rotation=90 if count > 4 else 0)
    axes.set_yticks(ticks, names)
    axes.set(xlabel="Whom they meet", ylabel="The person")
    for (row, column), value in np.ndenumerate(matrix) if count <= 8 else ():
        colour = "white" if value > 0.6 * matrix.max() else INK
        axes.text(column, row, number(value, 2), ha="center", va="center", color=colour)
    figure.colorbar(image, label="Contacts a day")
    return figure


def _generation(frame: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(height=2.4)
    shown = frame[frame["chance"].cumsum().shift(fill_value=0) < 0.995]
    axes.bar(shown["days"], shown["chance"])
    axes.set(xlabel="Days", ylabel="Share of infections")
    return figure


def _threshold(frame: pd.DataFrame, name: str) -> Figure:
    figure, (axes,) = panels()
    axes.plot(frame["value"], frame["r0"], label="R0, with nobody immune")
    axes.plot(frame["value"], frame["r_start"], "--", label="Among the people as they start")
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.set(xlabel=short(name), ylabel="Infections per case", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=2)
    return figure
