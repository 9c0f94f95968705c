"""The parts of a report that are by group."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sickbay.report.figures import COLOURS, INK, panels, short, time_axis
from sickbay.report.section import Section
from sickbay.report.text.answer import people, ranged, share
from sickbay.report.text.groups import mixing_sentences
from sickbay.results.groups import Group, MixingNumbers

_MOST_LABELS, _MOST_NUMBERED, _MOST_PANELS = 30, 12, 12


def group_sections(groups: Mapping[str, Group], mixing: MixingNumbers) -> Iterator[Section]:
    text = (
        "On the left, when each group's cases came: the darker, the larger the share of the group. On the "
        "right, the share infected, with its 95% range. Susceptibility is the risk from the same exposure, "
        "beside the average person's; a group that makes more contacts, or is counted more fully, also has "
        "a higher one. A small group's is drawn towards 1."
    )
    yield Section("groups", "Each group", text, partial(_draw_groups, groups, mixing.counts), _table(groups))
    text = (
        f"{mixing_sentences(mixing)} Each row divides a group's counted cases among those who probably "
        "infected them. It is worked out from the dates, and not from tracing."
    )
    yield Section("sources", "Who infected whom", text, partial(_draw_sources, groups))


def _table(groups: Mapping[str, Group]) -> pd.DataFrame:
    rows = [
        (
            label,
            round(g.size),
            round(g.reported),
            people(g.infected),
            share(g.attack_rate),
            ranged(g.susceptibility),
        )
        for label, g in groups.items()
    ]
    return pd.DataFrame(
        rows, columns=["Group", "People", "Counted", "Infected", "Attack rate", "Susceptibility"]
    )


def _ticks(labels: list[str]) -> tuple[list[int], list[str]]:
    places = list(range(len(labels)))[::-1][:: -(-len(labels) // _MOST_LABELS)]
    return places, [short(labels[place], 18) for place in places]


def _height(groups: Mapping[str, Group]) -> float:
    return 1.5 + 0.22 * min(len(groups), _MOST_LABELS)


def _draw_groups(groups: Mapping[str, Group], counts: pd.DataFrame) -> Figure:
    figure, (left, right) = panels(2, 2, _height(groups), sharey=True, width_ratios=(2, 1))
    rows, sizes = counts.iloc[: len(counts) // len(groups)], np.array([g.size for g in groups.values()])
    ends, width, places = time_axis(left, rows, 5), rows["width"].to_numpy(), np.arange(len(groups))
    starts = ends - ((width * 86400).astype("timedelta64[s]") if "date" in rows else width)
    # Every other cell is the gap between two rows, which is usually of no width.
    rates = np.full((len(groups), 2 * len(rows) - 1), np.nan)
    rates[:, ::2] = counts["cases"].to_numpy().reshape(len(groups), -1) / sizes[:, None] / width
    edges = np.maximum.accumulate(np.column_stack([starts, ends]).ravel())
    left.pcolormesh(edges, np.arange(len(groups) + 1) - 0.5, rates, cmap="Blues", vmin=0, rasterized=True)
    left.set_yticks(*_ticks(list(groups)))
    left.set(ylim=(len(groups) - 0.5, -0.5), title="Cases over time")
    estimate, lower, upper = np.array([list(vars(g.attack_rate).values()) for g in groups.values()]).T
    right.hlines(places, lower, upper, color=COLOURS[1])
    right.plot(estimate, places, "o", color=COLOURS[1], markersize=4, label="Infected", clip_on=False)
    counted = np.array([g.reported for g in groups.values()]) / sizes
    right.plot(counted, places, "|", color=INK, label="Counted", clip_on=False)
    right.set(xlim=(0, min(1.08 * upper.max(), 1)), title="Share of the group")
    right.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower right", ncols=2)
    return figure


def _draw_sources(groups: Mapping[str, Group]) -> Figure:
    figure, (axes,) = panels(height=_height(groups) + 0.6)
    cases = np.array([[*group.infected_by.values(), group.from_outside] for group in groups.values()])
    shares = cases / np.maximum(cases.sum(axis=1, keepdims=True), 1e-9)
    image = axes.imshow(shares, cmap="Blues", vmin=0, aspect="auto")
    figure.colorbar(image, format=PercentFormatter(1), label="Share of the row's cases")
    if len(groups) <= _MOST_NUMBERED:
        for (i, j), count in np.ndenumerate(cases):
            colour = "white" if shares[i, j] > 0.6 * shares.max() else INK
            axes.text(j, i, f"{count:,.0f}", color=colour, ha="center", va="center", fontsize=8)
    axes.set_yticks(*_ticks(list(groups)))
    axes.set_xticks(*_ticks([*groups, "Outside"]), rotation=45, ha="right", rotation_mode="anchor")
    axes.set(xlabel="Infected by", ylabel="Cases in")
    return figure


def ahead_section(bands: pd.DataFrame, counts: pd.DataFrame) -> Section:
    """`bands` and `counts` hold the rows of each group in turn."""
    text = (
        f"The counts, and the median with its 90% band, in up to {_MOST_PANELS} groups with the most to "
        "come. Every group and level is in group_quantiles.csv."
    )
    return Section("groups", "Each group", text, partial(_draw_ahead, bands, counts))


def _draw_ahead(bands: pd.DataFrame, counts: pd.DataFrame) -> Figure:
    ahead, past = ([rows for _, rows in each.groupby("group", sort=False)] for each in (bands, counts))
    shown = np.sort(np.argsort([-rows["0.95"].sum() for rows in ahead], kind="stable")[:_MOST_PANELS])
    figure, panes = panels(len(shown), 3, height=1.8)
    for axes, i in zip(panes, shown, strict=True):
        _draw_fan(axes, ahead[i], past[i].tail(3 * len(ahead[i])))
    figure.supylabel("Cases", fontsize="medium")
    return figure


def _draw_fan(axes: Axes, ahead: pd.DataFrame, past: pd.DataFrame) -> None:
    times = time_axis(axes, ahead, 4)
    axes.fill_between(times, ahead["0.05"], ahead["0.95"], color=COLOURS[0], alpha=0.2, linewidth=0)
    axes.plot(times, ahead["0.5"], color=COLOURS[0], marker="_" if len(ahead) == 1 else "")
    axes.plot(time_axis(axes, past, 4), past["cases"], "o", color=INK, markersize=2.5)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set(title=short(ahead["group"].iloc[0]), ylim=(0, max(axes.get_ylim()[1], 1)))
