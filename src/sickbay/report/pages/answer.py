"""The first figure of the main job's report, and the tables behind its headline."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sickbay.report.figures import COLOURS, GREY, INK, panels, short, time_axis
from sickbay.report.section import Section
from sickbay.report.text.answer import people, ranged, share
from sickbay.report.text.wording import date, number, probability, span
from sickbay.results.answer import Answer

_ENDINGS = {
    "all": "R, with its 95% range",
    "depletion": "It ran out of people",
    "lower_transmission": "Transmission fell",
}


def answer_sections(answer: Answer) -> Iterator[Section]:
    text = (
        "Above, the counts beside the range that the model expected for each. Below, R: the number that "
        "one case would infect at that time. The outbreak grows while R is above 1, and the counts follow "
        "some days later."
    )
    yield Section("answer", "What happened", text, partial(_draw, answer))
    if not answer.generation_time_known:
        text = (
            "The counts show how fast cases grew. What that means for R depends on the days between "
            "infections."
        )
        yield Section(
            "generation_time", "R for each generation time", text, partial(_draw_by_generation_time, answer)
        )
    yield Section(
        "estimates", "The estimates", "Averaged over every explanation that fits.", table=_estimates(answer)
    )
    if not (changes := _changes(answer)).empty:
        text = "Infections averted are counted up to the last row, against transmission staying as it was."
        yield Section("changes", "Changes in transmission", text, table=changes)
    if len(answer.endings) > 1:
        yield Section("endings", "Two explanations that both fit", table=_endings(answer))
    if answer.structures:
        text = "Each also allows for immunity, missed cases, imported cases and super-spreading."
        yield Section("structures", "The explanations that were weighed", text, table=_structures(answer))


def _draw(answer: Answer) -> Figure:
    series = list(answer.predictions.groupby("series", sort=False))
    figure, (*upper, bottom) = panels(len(series) + 1, height=2.0, sharex=True)
    for axes, (name, rows) in zip(upper, series, strict=True):
        _draw_counts(axes, str(name), rows)
        axes.set_xlabel("")
    shown = list(answer.endings) if len(answer.endings) > 1 else ["all"]
    for name, colour in zip(shown, COLOURS[1:], strict=False):
        rows = answer.course[answer.course["ending"] == name]
        days = time_axis(bottom, rows)
        bottom.fill_between(days, rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0)
        bottom.plot(days, rows["r"], color=colour, label=_ENDINGS[name])
    bottom.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    bottom.set(
        ylabel="R", ylim=(0, 1.05 * min(answer.course["upper"].max(), 3 * answer.course["r"].max() + 1))
    )
    for axes in figure.axes:
        for i, change in enumerate(answer.interventions):
            when: Any = change.date if isinstance(change.date, float | int) else np.datetime64(change.date)
            axes.axvline(
                when,
                color=INK,
                linewidth=1,
                linestyle=":",
                label=None if i or axes is not bottom else "Intervention",
            )
    handles = [*upper[0].get_legend_handles_labels()[0], *bottom.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=3 if len(handles) > 4 else 4)
    return figure


def _draw_counts(axes: Axes, name: str, rows: pd.DataFrame) -> None:
    days = time_axis(axes, rows)
    width = rows["width"].to_numpy()
    reach = (width * 86400).astype("timedelta64[s]") if "date" in rows else width
    height = rows["upper"] - rows["lower"]
    style: dict[str, Any] = {
        "align": "edge",
        "color": COLOURS[0],
        "alpha": 0.22,
        "linewidth": 0,
        "label": "Expected, 95% range",
    }
    axes.bar(days - reach, height, reach, rows["lower"], **style)
    axes.plot(days - reach / 2, rows["observed"], "o", color=INK, markersize=2.8, label="Counted")
    usual = float(np.median(width))
    top = min(rows["upper"].max(), 1.6 * rows["observed"].max() + 2)
    label = short(name, 20) + ("" if usual <= 1 else " a week" if usual == 7 else f" in {usual:g} days")
    axes.set(ylabel=label, ylim=(0, 1.05 * max(top, rows["observed"].max(), 1)))


def _draw_by_generation_time(answer: Answer) -> Figure:
    figure, (axes,) = panels(height=2.4)
    rows = answer.by_generation_time
    axes.fill_between(rows["generation_time"], rows["lower"], rows["upper"], alpha=0.2, linewidth=0)
    axes.plot(rows["generation_time"], rows["r_start"], "o-")
    axes.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    axes.set(xlabel="Days from one infection to the next", ylabel="R at the start")
    axes.set_ylim(0, min(1.05 * rows["upper"].max(), 20) + 0.2)
    return figure


def _estimates(answer: Answer) -> pd.DataFrame:
    rows = {
        "R at the start": ranged(answer.r_start),
        "R0, with nobody immune": ranged(answer.r0),
        "R at the last row": ranged(answer.r_now),
        "Growth rate at the start, a day": ranged(answer.growth_rate, written=partial(number, digits=2)),
        "Generation time, days": ranged(answer.generation_time),
        "People infected": people(answer.infected),
        "Share of cases counted": share(answer.reported_share),
        **{f"Share of cases that went on to {name}": share(value) for name, value in answer.shares.items()},
        **{
            f"Counts of {name} within their range": f"{c.inside} of {c.points}"
            for name, c in answer.checks.items()
        },
    }
    return pd.DataFrame({"What": list(rows), "Estimate (95% interval)": list(rows.values())})


def _changes(answer: Answer) -> pd.DataFrame:
    named = [(date(change.date), change) for change in answer.interventions]
    if (change := answer.unstated_change) and change.probability > 0.5:
        named.append(
            (
                f"Not stated: {span(change.earliest, change.latest)} ({probability(change.probability)})",
                change,
            )
        )
    return pd.DataFrame(
        [(when, ranged(c.r_before), ranged(c.r_after), people(c.cases_averted)) for when, c in named],
        columns=["When", "R before", "R after", "Infections averted"],
    )


def _endings(answer: Answer) -> pd.DataFrame:
    return pd.DataFrame(
        [
            (
                _ENDINGS[name],
                probability(getattr(answer.ended_by, name)),
                ranged(e.r_start),
                people(e.infected),
                share(e.reported_share),
            )
            for name, e in answer.endings.items()
        ],
        columns=["Explanation", "Probability", "R at the start", "People infected", "Share counted"],
    )


def _structures(answer: Answer) -> pd.DataFrame:
    return pd.DataFrame(
        [
            (story.unstated_change, story.common_source, probability(story.probability))
            for story in answer.structures
        ],
        columns=["Transmission changed on a day not stated", "A common source", "Probability"],
    )
