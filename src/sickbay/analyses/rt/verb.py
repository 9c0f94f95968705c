"""From a table of new cases to a result."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sickbay.analyses.rt import serial as intervals
from sickbay.analyses.rt.findings import cautions, findings
from sickbay.analyses.rt.incidence import daily_incidence
from sickbay.analyses.rt.windows import estimate_windows
from sickbay.data import Counts, Reading, Source, read_counts, read_table
from sickbay.data.series import seems_cumulative
from sickbay.errors import InputError, require_range, require_with
from sickbay.report.text.wording import number
from sickbay.results.record import Record

if TYPE_CHECKING:
    from sickbay.study.study import StudyLike

MAX_WINDOW = 366
ROWS_SHOWN = 30


def rt(
    table: Source,
    *,
    new: str,
    serial_interval: Sequence[float] | None = None,
    serial_uncertainty: Sequence[float] | None = None,
    serial_bounds: Sequence[float] | None = None,
    serial_table: Sequence[float] | Source | None = None,
    study: StudyLike | None = None,
    imported: str | None = None,
    cumulative: bool = False,
    window: int = 7,
    prior: Sequence[float] = (5, 5),
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Record:
    """The reproduction number in sliding windows of `window` days, from the column of `new` local cases.

    The serial interval is a mean and an SD in days; or `serial_table`, the chances of 0, 1, 2... days; or
    else the generation time of `study`, whose own Rt is given too. `serial_uncertainty` holds the SDs of that
    mean and SD, and `serial_bounds` their limits. `prior` is the mean and SD of a gamma prior on Rt.
    """
    require_range("window", window, 1, MAX_WINDOW)
    prior_mean, prior_sd = intervals.pair(prior, "`prior`")
    for value in (prior_mean, prior_sd):
        require_range("prior", value, 0.001, 1000)
    _require_one_interval(serial_interval, serial_uncertainty, serial_bounds, serial_table, study, overrides)
    counts = read_counts(table, reading or Reading())
    if imported is not None and counts.find(imported) == counts.find(new):
        raise InputError("This is the column of local cases too.", "`imported`", "Give each its own column.")
    series = [
        counts.series(name, new=True, cumulative=cumulative) for name in (new, imported) if name is not None
    ]
    incidence = daily_incidence(series[0], series[1] if imported is not None else None, counts.name)
    notes = [*counts.notes, *(note for each in series for note in each.notes)]
    inputs = {counts.name: counts.sha256}
    days = incidence.first + np.arange(len(incidence.local))
    daily = _time_columns(counts, days).assign(
        local=incidence.local, imported=incidence.imported, reported=incidence.reported
    )
    if study is not None:
        # Only a study needs the compiler.
        from sickbay.analyses.rt.modelled import generation_chances, model_rt
        from sickbay.study.study import open_study

        study = open_study(study, overrides=overrides)
        daily["model"], inputs = model_rt(study, counts, days), inputs | study.inputs
        if serial_interval is None and serial_table is None:
            serial, doubts = generation_chances(study)
            notes += doubts
    if serial_interval is not None:
        serial = intervals.parametric(serial_interval, serial_uncertainty, serial_bounds, seed)
    elif isinstance(serial_table, str | os.PathLike | pd.DataFrame):
        file = read_table(serial_table)
        serial, inputs = intervals.tabulated(intervals.chances_in(file)), {file.name: file.sha256} | inputs
    elif serial_table is not None:
        serial = intervals.tabulated(np.asarray(serial_table, dtype=float))
    windows = estimate_windows(incidence, serial, int(window), (prior_mean, prior_sd), counts.name)
    notes += cautions(windows, incidence)
    if not cumulative and seems_cumulative(series[0].values):
        notes.append(
            f"Column {series[0].name} hardly ever falls. If it holds running totals, give `cumulative`."
        )
    title = f"Reproduction number of {series[0].name} in {counts.name}"
    return _record(title, windows, daily, serial, notes, inputs, seed)


def _require_one_interval(
    interval: Any, uncertainty: Any, bounds: Any, table: Any, study: Any, overrides: Any
) -> None:
    if interval is None and table is None and study is None:
        raise InputError(
            "No serial interval is given.",
            remedy="Give `serial_interval` MEAN,SD, `serial_table` or `study`.",
        )
    if interval is not None and table is not None:
        raise InputError(
            "Two serial intervals are given.", "`serial_table`", "Keep this or `serial_interval`."
        )
    require_with("`serial_interval`", interval is not None, {"`serial_uncertainty`": uncertainty is not None})
    require_with("`serial_uncertainty`", uncertainty is not None, {"`serial_bounds`": bounds is not None})
    require_with("`study`", study is not None, {"`overrides`": bool(overrides)})


def _time_columns(counts: Counts, days: np.ndarray) -> pd.DataFrame:
    """`day` is the table's own day number; where it has dates, the days since its first row."""
    if counts.dates is not None:
        # A numbered week is dated by its first day, and any other row by its last.
        last_day = counts.dates[0] + (6 if counts.times.spacing == 7 else 0)
        return pd.DataFrame({"day": days, "date": last_day + days})
    own = counts.timeline.days[0] + days
    return pd.DataFrame({"day": own if (own % 1).any() else own.astype(int)})


def _record(
    title: str,
    windows: pd.DataFrame,
    daily: pd.DataFrame,
    serial: np.ndarray,
    notes: list[str],
    inputs: dict[str, str],
    seed: int,
) -> Record:
    times, shown = daily["date" if "date" in daily else "day"].to_numpy(), ["mean", "lower", "upper"]
    if "model" in daily:
        spans = zip(windows["start"], windows["end"], strict=True)
        windows["model"] = [daily["model"].to_numpy()[start : end + 1].mean() for start, end in spans]
        shown.append("model")
    windows = windows.assign(start=times[windows["start"]], end=times[windows["end"]])
    chances = serial.mean(axis=0)
    mean, sd = intervals.mean_and_sd(chances)
    flat = windows.assign(flags=windows["flags"].map(" ".join))
    tables = {
        "latest": flat[["start", "end", *shown, "flags"]].tail(ROWS_SHOWN).round(dict.fromkeys(shown, 2)),
        "windows": flat,
        "daily": daily,
        "serial_interval": pd.DataFrame({"days": np.arange(len(chances)), "chance": chances}),
    }
    said = [
        *findings(windows),
        f"The serial interval has a mean of {number(mean)} days and an SD of {number(sd)}.",
    ]
    values = {"windows": windows.to_dict("records"), "serial_interval": {"mean": mean, "sd": sd}}
    return Record("rt", title, said, notes, values, tables, inputs=inputs, seed=seed)
