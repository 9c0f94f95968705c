"""A traced outbreak as a record."""

from __future__ import annotations

from typing import Any

import pandas as pd

from sickbay.analyses.trace import tables
from sickbay.analyses.trace.findings import cautions, findings
from sickbay.analyses.trace.sepir import sepir_study
from sickbay.results.record import Record

_LIMITS = ("estimate", "lower", "upper")
_OVERVIEW = ["id", "onset", "channel", "reached", "offspring", "infector", "infector_probability"]


def record_of(
    traced: tables.Traced,
    threshold: int,
    r_hat: float | None,
    notes: list[str],
    inputs: dict[str, str],
    seed: int,
) -> Record:
    cases, title = tables.case_table(traced), f"Who infected whom in {next(iter(inputs))}"
    spreaders = cases["id"][cases["reached"] > threshold].tolist()
    said, notes = (
        list(findings(traced, cases, spreaders, threshold)),
        [*notes, *cautions(traced, cases, r_hat)],
    )
    frames = {
        "overview": cases[_OVERVIEW].round({"offspring": 2, "infector_probability": 2}),
        "cases": cases,
        "daily": tables.daily_table(traced),
        "infectors": tables.infector_table(traced),
        "places": tables.place_table(traced),
    }
    values = {
        "d_day": traced.shown(traced.outbreak.d_day),
        "until": traced.shown(traced.outbreak.until),
        "super_spreaders": spreaders,
        "kinds": traced.rooms.kinds,
        "explained": cases["offspring"].sum(),
        "mean_offspring": cases["offspring"].mean(),
        "method": "likelihood" if r_hat is None else "posterior",
        "r_hat": r_hat,
        "infectivity": None,
        "outside": None,
    }
    study = None
    if traced.rooms.healthy_known:
        frames["room_days"] = tables.room_day_table(traced)
        frames["infectivity"] = tables.infectivity_table(traced, frames["room_days"])
        values |= _estimates(traced, frames["infectivity"])
        if study := sepir_study(traced, f"SEPIR model of {next(iter(inputs))}"):
            said.append("To see what measures one or two days earlier would have saved, simulate sepir.toml.")
        else:
            notes.append("No study is written: that needs people exposed both up to D-day and after it.")
    values |= {"cases": cases.to_dict("records"), "daily": frames["daily"].to_dict("records")}
    return Record(
        "trace", title, said, notes, values, frames, {"sepir.toml": study} if study else {}, inputs, seed
    )


def _estimates(traced: tables.Traced, table: pd.DataFrame) -> dict[str, Any]:
    rows = table.drop(columns=["kind", "period"]).to_dict("records")
    by_kind = zip(traced.rooms.kinds, rows[::2], rows[1::2], traced.infectivity.ratios, strict=True)
    return {
        "outside": dict(zip(_LIMITS, traced.infectivity.chances[0], strict=True)),
        "infectivity": {
            kind: {"before": before, "after": after, "ratio": dict(zip(_LIMITS, ratio, strict=True))}
            for kind, before, after, ratio in by_kind
        },
    }
