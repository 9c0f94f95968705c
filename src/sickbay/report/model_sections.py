"""Sections that several reports share: the flow diagram, stage durations and curves over time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text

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


def flow_diagram(arrows: Sequence[Arrow]) -> Figure:
    crossing = [f for f in arrows if f.source.startswith(OUTSIDE) or f.target.startswith(DEPARTED)]
    flows = [flow for flow in arrows if flow not in crossing]
    places = _places(flows, crossing)
    across, down = max(x for x, _ in places.values()) + 1, 1 - min(y for _, y in places.values())
    margin = max(0, (4 - across) / 2) + 0.5
    bends = [_bend(places[flow.source], places[flow.target], across - 1 + 2 * margin) for flow in flows]
    below = 0.45 if any(bends) or crossing else 0
    figure = Figure(figsize=(WIDTH_INCHES, 1.15 * (down + below)))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set(xlim=(-margin, across - 1 + margin), ylim=(0.7 - down - below, 0.7))
    axes.set_axis_off()
    infectious = {flow.source for flow in arrows if flow.infectious}
    boxes = {name: _box(axes, name, place, name in infectious) for name, place in places.items()}
    for flow in crossing:
        _stub(axes, flow, boxes)
    for flow, bend in zip(flows, bends, strict=True):
        _arrow(axes, flow, boxes[flow.source], boxes[flow.target], bend)
    return figure


def _bend(start: tuple[float, float], end: tuple[float, float], width: float) -> float:
    """An arrow along a row curves, unless it goes to the next box, so that it passes under those between."""
    gap = end[0] - start[0]
    return 0.0 if start[1] != end[1] or gap == 1 else 0.85 / gap * width / _ACROSS


def _box(axes: Axes, name: str, place: tuple[float, float], infectious: bool) -> Text:
    look = {
        "boxstyle": "round,pad=0.5",
        "facecolor": "#fbe3d3" if infectious else "#e3eef7",
        "edgecolor": GREY,
    }
    size = 11 if len(name) < 5 else 8.5
    return axes.text(*place, short(name, 13), ha="center", va="center", bbox=look, fontsize=size, zorder=3)


def _stub(axes: Axes, flow: Arrow, boxes: Mapping[str, Text]) -> None:
    """Arrivals come from above a box, and departures leave below it."""
    arrives = flow.source.startswith(OUTSIDE)
    box, up = boxes[flow.target if arrives else flow.source], 1 if arrives else -1
    stub = {"arrowstyle": "-|>" if arrives else "<|-", "color": GREY}
    text, offset = flow.label.replace("\n", ", "), (0, 22 * up)
    axes.annotate(
        text, (0.5, 0.5 + up), offset, box, "offset points", stub, ha="center", va="center", fontsize=7
    )


def _arrow(axes: Axes, flow: Arrow, source: Text, target: Text, bend: float) -> None:
    (x0, y0), (x1, y1) = source.get_position(), target.get_position()
    colour = COLOURS[1] if flow.kind == "force" else INK
    # It is drawn after the boxes, whose outlines are known only once they have been drawn.
    arrow = FancyArrowPatch(
        (x0, y0),
        (x1, y1),
        patchA=source.get_bbox_patch(),
        patchB=target.get_bbox_patch(),
        arrowstyle="-|>",
        connectionstyle=f"arc3,rad={bend}",
        mutation_scale=12,
        color=colour,
        zorder=4,
    )
    axes.add_patch(arrow)
    x, in_one_line = (x0 + x1) / 2, flow.label.replace("\n", ", ")
    write = partial(axes.text, fontsize=8, color=colour)
    if y0 != y1:
        side, shift = ("left", 0.08) if x >= (x0 if y0 < y1 else x1) else ("right", -0.08)
        write(x + shift, (y0 + y1) / 2 - 0.08, in_one_line, ha=side, va="center")
    elif bend:
        write(x, y0 - 0.5, in_one_line, ha="center", va="top")
    else:
        write(x, y0 + 0.17, flow.label, ha="center", va="bottom")
