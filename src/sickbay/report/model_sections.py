"""Sections that several reports share: the flow diagram, stage durations and curves over time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from sickbay.model.model import DEPARTED, OUTSIDE
from sickbay.report.figures import COLOURS, GREY, INK, WIDTH_INCHES, panels, short, time_axis
from sickbay.report.section import Section
from sickbay.study.outline import Arrow

MAX_PANELS = 12
DASHES = ("-", "--", ":", "-.")
_ACROSS = 6


def model_sections(flows: Sequence[Arrow], durations: pd.DataFrame | None = None) -> Iterator[Section]:
    text = "Orange arrows are infections, and orange boxes hold people who are infectious."
    yield Section("diagram", "The model", text, partial(flow_diagram, flows))
    if durations is not None and not durations.empty:
        text = "The share of those who enter a stage that is still in it so many days later."
        yield Section("durations", "Stage durations", text, partial(_durations, durations))


def course_sections(compartments: pd.DataFrame, infections: pd.DataFrame) -> Iterator[Section]:
    yield Section("compartments", "Everyone over time", draw=partial(lines, compartments, "People"))
    if len(infections.columns.difference(["day", "date"])) > 1:
        draw = partial(lines, infections.iloc[1:], "New infections")
        yield Section("infections", "New infections by flow", draw=draw)


def lines(frame: pd.DataFrame, unit: str) -> Figure:
    """Every column against time."""
    figure, (axes,) = panels(height=3.2)
    x = time_axis(axes, frame)
    for i, name in enumerate(frame.columns.drop(["day", "date"], errors="ignore")[:MAX_PANELS]):
        axes.plot(x, frame[name], label=short(name, 20), color=COLOURS[i % 6], linestyle=DASHES[i // 6])
    axes.set_ylabel(unit)
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside right upper")
    return figure


def _durations(frame: pd.DataFrame) -> Figure:
    stages = list(frame.groupby("stage", sort=False))[:MAX_PANELS]
    figure, axes = panels(len(stages), columns=4, height=2.0, sharey=True)
    for panel, (name, rows) in zip(axes, stages, strict=True):
        panel.fill_between(rows["days"], rows["still_in"], alpha=0.15, linewidth=0)
        panel.plot(rows["days"], rows["still_in"])
        panel.set(title=short(name, 18), xlabel="Days", ylim=(0, 1.05), xlim=(0, None))
    axes[0].set_ylabel("Still in the stage")
    return figure


def _places(flows: Sequence[Arrow], crossing: Sequence[Arrow]) -> dict[str, tuple[float, float]]:
    """The longest path runs along the top, wrapping if it must; a branch hangs beside where it leaves."""
    onward: dict[str, list[str]] = {}
    for flow in flows:
        onward.setdefault(flow.source, []).append(flow.target)
        onward.setdefault(flow.target, [])
    for flow in crossing:
        onward.setdefault(flow.target if flow.source.startswith(OUTSIDE) else flow.source, [])
    places: dict[str, tuple[float, float]] = {}
    row = 0
    while len(places) < len(onward):
        waiting = [name for name in onward if name not in places]
        parents = [(places[name][0], t) for name in places for t in onward[name] if t not in places]
        column, name = (parents[0][0] + 0.5, parents[0][1]) if parents else (0.0, waiting[0])
        column = min(column, _ACROSS - 1)
        while True:
            places[name] = (column, -row)
            following = [target for target in onward[name] if target not in places]
            if not following:
                break
            name, column = following[0], column + 1
            if column > _ACROSS - 1:
                row, column = row + 1, 0
        row += 1
    return places


def flow_diagram(flows: Sequence[Arrow]) -> Figure:
    crossing = [f for f in flows if f.source.startswith(OUTSIDE) or f.target.startswith(DEPARTED)]
    places = _places([flow for flow in flows if flow not in crossing], crossing)
    flows, infectious = [f for f in flows if f not in crossing], {f.source for f in flows if f.infectious}
    across, down = max(x for x, _ in places.values()) + 1, 1 - min(y for _, y in places.values())
    curved = any(
        places[f.source][1] == places[f.target][1] and places[f.target][0] - places[f.source][0] != 1
        for f in flows
    )
    below = 0.45 if curved or crossing else 0
    figure = Figure(figsize=(WIDTH_INCHES, 1.15 * (down + below)))
    axes = figure.add_axes((0, 0, 1, 1))
    margin = max(0, (4 - across) / 2) + 0.5
    axes.set(xlim=(-margin, across - 1 + margin), ylim=(0.7 - down - below, 0.7))
    axes.set_axis_off()
    boxes = {}
    for name, (x, y) in places.items():
        look = {
            "boxstyle": "round,pad=0.5",
            "facecolor": "#fbe3d3" if name in infectious else "#e3eef7",
            "edgecolor": GREY,
        }
        size = 11 if len(name) < 5 else 8.5
        boxes[name] = axes.text(
            x, y, short(name, 13), ha="center", va="center", bbox=look, fontsize=size, zorder=3
        )
    for flow in crossing:
        arrives = flow.source.startswith(OUTSIDE)
        box, up = boxes[flow.target if arrives else flow.source], 1 if arrives else -1
        stub = {"arrowstyle": "-|>" if arrives else "<|-", "color": GREY}
        text, offset = flow.label.replace("\n", ", "), (0, 22 * up)
        axes.annotate(
            text, (0.5, 0.5 + up), offset, box, "offset points", stub, ha="center", va="center", fontsize=7
        )
    # Arrows are drawn after the boxes, whose outlines are known only once they have been drawn.
    for flow in flows:
        (x0, y0), (x1, y1) = places[flow.source], places[flow.target]
        colour, level = COLOURS[1] if flow.kind == "force" else INK, y0 == y1
        bend = 0.0 if not level or x1 - x0 == 1 else 0.85 / (x1 - x0) * (across + 2 * margin - 1) / 6
        ends = {
            "patchA": boxes[flow.source].get_bbox_patch(),
            "patchB": boxes[flow.target].get_bbox_patch(),
        }
        style = {
            "arrowstyle": "-|>",
            "mutation_scale": 12,
            "color": colour,
            "connectionstyle": f"arc3,rad={bend}",
            "zorder": 4,
        }
        axes.add_patch(FancyArrowPatch((x0, y0), (x1, y1), **ends, **style))  # type: ignore[arg-type]
        x, label = (x0 + x1) / 2, flow.label
        if not level:
            side = "left" if (x0 + x1) / 2 >= (x0 if y0 < y1 else x1) else "right"
            x += 0.08 if side == "left" else -0.08
            axes.text(
                x,
                (y0 + y1) / 2 - 0.08,
                label.replace("\n", ", "),
                ha=side,
                va="center",
                fontsize=8,
                color=colour,
            )
        elif bend:
            axes.text(x, y0 - 0.5, label.replace("\n", ", "), ha="center", va="top", fontsize=8, color=colour)
        else:
            axes.text(x, y0 + 0.17, label, ha="center", va="bottom", fontsize=8, color=colour)
    return figure
