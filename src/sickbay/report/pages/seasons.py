"""The report of outbreaks cut out of weekly surveillance."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from sickbay.report.pages import seasons_figures as figures
from sickbay.report.section import Section
from sickbay.report.text.wording import listed, number
from sickbay.results.record import Record

MAX_POOR_DRAWN, MAX_GROUPS_DRAWN, MAX_FITS_DRAWN = 24, 100, 1200
_FITS_A_FIGURE = 48


def sections(record: Record) -> Iterator[Section]:
    fits = record.tables["fits"]
    named = ["group"] if (fits["group"] != "").any() else []
    fitted, unfitted = fits[fits["status"] == "ok"], fits[fits["status"] != "ok"]
    if len(unfitted):
        yield Section("unfitted", "Not fitted", table=unfitted[[*named, "peak", "status", "reason"]])
    if len(poor := fitted[fitted["poor"]].sort_values("r2", kind="stable")):
        part = f" All {len(poor):,} are in fits.csv." if len(poor) > MAX_POOR_DRAWN else ""
        yield Section(
            "poor",
            "Poor fits",
            f"The worst come first. Each reason is a guess from the curve's shape, not a finding.{part}",
            partial(figures.draw_fits, record, poor.head(MAX_POOR_DRAWN), True),
            poor[[*named, "peak", "r2", "reason"]].head(MAX_POOR_DRAWN),
        )
    if len(fitted):
        yield Section(
            "distributions",
            "All fits",
            "How many outbreaks have each value; the line is the median.",
            partial(figures.draw_distributions, fitted[["r2", *record.values["headline"]]]),
            record.tables["groups"] if named else None,
        )
    if "sensitivity" in record.tables:
        yield _sensitivity(record, named)
    yield from _groups(record)
    yield Section("method", "Method", _method(record))


def _sensitivity(record: Record, named: list[str]) -> Section:
    method, table = record.values["method"], record.tables["sensitivity"]
    shown = [name for name in record.values["headline"] if name not in method["drawn"]]
    shown = [name for name in shown if name in record.tables["draws"]] or ["r2"]
    ranges = listed(f"{name} from {low:g} to {high:g}" for name, (low, high) in method["drawn"].items())
    return Section(
        "sensitivity",
        "Sensitivity",
        f"Each outbreak was fitted again with {method['draws']:,} uniform draws of {ranges}. Lower and "
        "upper hold 95% of those fits; they show the effect of the assumption, not the noise in the data.",
        partial(figures.draw_sensitivity, record, shown),
        table.loc[table["quantity"].isin([*shown, "r2"]), [*named, *table.columns[2:]]],
    )


def _groups(record: Record) -> Iterator[Section]:
    fits, drawn = record.tables["fits"], 0
    by_group = list(record.tables["weeks"].groupby("group", sort=False)) if "weeks" in record.tables else []
    key = (
        "Weekly counts, with the baseline dashed and the outbreaks shaded. Each changed week is a ring, "
        "joined to what was reported. In the small plots, data are grey (pale where not fitted) and the "
        "model is blue; each has its own scale. Orange marks an outbreak with a poor fit, or none."
    )
    for place, (group, weeks) in enumerate(by_group[:MAX_GROUPS_DRAWN], 1):
        own = fits[(fits["group"] == group) & fits["peak"].notna()]
        heading = str(group) or "The series"
        yield Section(
            f"series-{place}", heading, key if place == 1 else "", partial(figures.draw_series, weeks, own)
        )
        for page, first in enumerate(range(0, min(len(own), MAX_FITS_DRAWN - drawn), _FITS_A_FIGURE), 1):
            part = own.iloc[first : first + _FITS_A_FIGURE]
            draw, drawn = partial(figures.draw_fits, record, part, False), drawn + len(part)
            yield Section(f"fits-{place}" + f"-{page}" * (page > 1), f"{heading}: fits", draw=draw)
    if len(by_group) > MAX_GROUPS_DRAWN or drawn < fits["peak"].count():
        text = "The rest are in weeks.csv and curves.csv. To draw one group, give `reading.only`."
        yield Section("more", "Not drawn", text)


def _method(record: Record) -> str:
    method = record.values["method"]
    settings = [
        f"{name} from {number(value[0])} to {number(value[1])}"
        if isinstance(value, list)
        else f"{name} = {value:g}"
        for name, value in method["parameters"].items()
    ]
    cost = "least squares" if method["noise"] == "normal" else f"{method['noise']} likelihood"
    how = (
        f"{method['model']} was fitted to {method['fit']} values by {cost}, with {listed(settings)}. "
        "The model's new cases stand on k times the baseline."
    )
    return " ".join([how, *record.values["notes"][:20]])
