"""Every row has one interval, however its time is written."""

import datetime

import epiweeks
import numpy as np
import pandas as pd
import pytest

import sickbay
from sickbay.data import Calendar, Reading, read_counts
from sickbay.errors import InputError

STUDY = """population = 100000
[parameters]
beta = { bounds = [0.1, 1], value = 0.3 }
[flows]
"S -> I" = { force = "beta * I / N" }
"I -> R" = { rate = 0.2 }
[initial]
S = "rest"
I = 20
[data]
first_day = 7
[observe]
cases = { model = "new(I)", noise = "poisson" }
"""
RISING = [61, 122, 244, 485, 953, 1837, 3411, 5887]


def spellings(first, cases):
    """The same weekly counts with their times written in each way, and the rule for week numbers."""
    weeks = [first + step for step in range(len(cases))]
    times = [
        {"week_ending": [week.enddate() for week in weeks]},
        {"year": [week.year for week in weeks], "week": [week.week for week in weeks]},
        {"week": [f"{week.year}-W{week.week:02}" for week in weeks]},
        {"Week starting": [week.startdate() for week in weeks]},
        {"date": [pd.Period(week.enddate(), f"W-{week.enddate():%a}".upper()) for week in weeks]},
    ]
    reading = Reading(weeks="iso" if first.system == "ISO" else "mmwr")
    return [pd.DataFrame(time | {"cases": cases}) for time in times], reading


@pytest.mark.parametrize("system", ["iso", "cdc"])
def test_a_week_is_the_same_by_number_and_by_date(system):
    rng = np.random.default_rng(1)
    for _ in range(10):
        first = epiweeks.Week(int(rng.integers(1990, 2030)), int(rng.integers(1, 53)), system)
        frames, reading = spellings(first, rng.poisson(20, 60))
        kept = rng.random(60) > 0.1
        dated, *others = (read_counts(frame[kept], reading) for frame in frames)
        assert dated.origin == (first + int(kept.argmax())).enddate()
        for counts in others:
            assert counts.calendar == dated.calendar
            assert counts.series("cases", new=True) == dated.series("cases", new=True)
            assert len(counts.until(dated.time[5] - 1)) == 5


@pytest.mark.parametrize(
    "verb",
    [
        lambda study, **table: sickbay.check(table["data"], reading=table["reading"]).to_frame("rows"),
        lambda study, **table: sickbay.fit(study, **table),
        lambda study, **table: sickbay.forecast(
            study,
            days=14,
            draws=100,
            origin="2024-02-13",
            what_if={"half": {"contact": 0.5, "from": "2024-02-14"}},
            **table,
        ),
        lambda study, data, reading: sickbay.rt(data, new="cases", serial_interval=(5, 3), reading=reading),
        lambda study, data, reading: sickbay.seasons(
            data, new="cases", population=100_000, whole=True, reading=reading
        ),
    ],
    ids=["check", "fit", "forecast", "rt", "seasons"],
)
def test_verbs_give_the_same_tables_by_week_number_and_by_date(tmp_path, verb):
    (study := tmp_path / "study.toml").write_text(STUDY)
    frames, reading = spellings(epiweeks.Week(2024, 1, "iso"), [*RISING, 8800, 9900, 8000, 5000, 2500, 900])
    dated, numbered = (verb(study, data=frame, reading=reading) for frame in frames[:2])
    if isinstance(dated, pd.DataFrame):
        pd.testing.assert_frame_equal(dated, numbered)
    for name in getattr(dated, "tables", ()):
        pd.testing.assert_frame_equal(dated.to_frame(name), numbered.to_frame(name))


def test_the_user_can_say_which_day_dates_a_row():
    frame = pd.DataFrame({"date": ["2024-01-01", "2024-02-01", "2024-03-01"], "cases": 1})
    assert "taken as the last day" in read_counts(frame).notes[0]
    counts = read_counts(frame, Reading(dated_by="first"))
    assert counts.dates.astype(str).tolist() == ["2024-01-31", "2024-02-29", "2024-03-31"]
    assert counts.series("cases", new=True).width.tolist() == [31, 29, 31]
    assert counts.calendar.schedule(60, 2)[1].tolist() == [30, 31]


def test_a_line_list_by_month_is_counted_by_month():
    counts = read_counts(pd.DataFrame({"id": list("abc"), "onset": ["Jan 2024", "Apr 2024", "Jan 2024"]}))
    series = counts.series("cases", new=True)
    assert (series.values.tolist(), series.width.tolist()) == ([2, 0, 0, 1], [31, 29, 31, 30])


@pytest.mark.parametrize(
    ("reading", "widths"),
    [
        (Reading(closed="sat,sun", closed_as="carried"), [0, 0, 3, 1, 1, 1, 1, 0]),
        (Reading(closed="sat,sun,2024-01-22", closed_as="carried"), [0, 0, 0, 4, 1, 1, 1, 0]),
        (Reading(closed="sat,sun"), [0, 0, 1, 1, 1, 1, 1, 0]),
        (Reading(gaps="carried"), [0, 0, 3, 1, 1, 1, 1, 0]),
        (Reading(), [1] * 8),
    ],
)
def test_the_schedule_ahead_continues_the_reports(reading, widths):
    counts = read_counts(
        pd.DataFrame({"date": pd.bdate_range("2024-01-01", "2024-01-19"), "cases": 1}), reading
    )
    assert counts.calendar.schedule(counts.time[-1], 8)[1].tolist() == widths
    past = counts.series("cases", new=True)
    assert counts.calendar.widths(past.time[1:]).tolist() == past.width[1:].tolist()


def test_a_week_that_a_user_names_stands_for_its_last_day_as_a_row_does():
    weeks = pd.DataFrame({"week": ["2024-W08", "2024-W09"], "cases": 1})
    assert read_counts(weeks).calendar.day("2024-W09", "") == 7
    with pytest.raises(InputError, match="Write it as 2024-02-24"):
        read_counts(weeks, Reading(weeks="mmwr")).calendar.day("2024-W09", "")


def test_the_days_that_users_write():
    dated, numbered = Calendar(np.datetime64("1995-05-01")), Calendar(10.0)
    for when in ("1995-05-09", "9 May 1995", datetime.date(1995, 5, 9), np.datetime64("1995-05-09"), "+2"):
        assert dated.day(when, "", after=6) == 8
    assert [numbered.day(when, "") for when in (12, "12.5", "day 12")] == [2, 2.5, 2]
    for calendar, when in ((dated, "09/05/1995"), (dated, 8), (numbered, "1995-05-09"), (numbered, "nan")):
        with pytest.raises(InputError, match=r"^`origin`: .* is not a"):
            calendar.day(when, "`origin`")
