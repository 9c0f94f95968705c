import datetime

import epiweeks
import numpy as np
import pandas as pd
import pytest

from sickbay.data import Reading, read_counts, read_table
from sickbay.data.dates import week_starts
from sickbay.errors import InputError


def over(*times, name="date"):
    return pd.DataFrame({name: times, "n": 1})


@pytest.mark.parametrize(
    "text",
    [
        "22nd January 1978",
        "Sunday, Jan. 22, 1978",
        "22JAN1978",
        "22. Januar 1978",
        "22 de enero de 1978",
        "22 января 1978 г.",
        "1978年1月22日",
        "1978-01-22T23:30:00-05:00",
        "1/22/78",
        "22.1.1978",
        "28512",
        "28512.75",
        "19780122",
    ],
)
def test_spellings_of_one_date(text):
    assert str(read_counts(over(text)).origin) == "1978-01-22"


@pytest.mark.parametrize(
    ("name", "times", "origin", "days"),
    [
        ("date", ["01/02/2020", "13/02/2020"], "2020-02-01", [0, 12]),
        ("date", ["01/02/2020", "01/13/2020"], "2020-01-02", [0, 11]),
        ("date", ["01.02.2020", "02.02.2020"], "2020-02-01", [0, 1]),
        ("date", ["43301", "21/07/2018"], "2018-07-20", [0, 1]),
        ("week", ["2020-W52", "2020-W53", "2021-W01"], "2020-12-27", [0, 7, 14]),
        ("epiweek", [201452, 201453, 201501], "2014-12-27", [0, 7, 14]),
        ("month", ["2020-01", "Feb 2020"], "2020-01-31", [0, 29]),
        ("Week no.", [1, 2, 3], "7.0", [0, 7, 14]),
        ("day", ["Day 3", "Day 5"], "3.0", [0, 2]),
        ("t", [1.5, -1, 0], "-1.0", [0, 1, 2.5]),
        ("hours", [0, 12], "0.0", [0, 0.5]),
    ],
)
def test_kinds_of_time_column(name, times, origin, days):
    counts = read_counts(over(*times, name=name))
    assert (str(counts.origin), counts.time.tolist()) == (origin, days)


def test_serial_impossible_and_open_dates_in_one_column():
    with pytest.raises(
        InputError, match=r'row 2, column date: "31/11/2018" is not a date with the day first'
    ):
        read_counts(over("43301", "31/11/2018", "01/12/2001"))
    with pytest.raises(
        InputError, match=r'"01/12/2001" could have the day first or the month first.*date_order'
    ):
        read_counts(over("43301", "01/12/2001"))
    counts = read_counts(over("43301", "01/12/2001"), Reading(date_order="mdy"))
    assert counts.dates.astype(str).tolist() == ["2001-01-12", "2018-07-20"]


@pytest.mark.parametrize(
    ("name", "times", "message"),
    [
        ("date", ["13/02/2020", "02/14/2020"], '"13/02/2020" has the day first, but "02/14/2020"'),
        ("date", ["13/02/2020", "14/02/2020", "02/15/2020", "soon"], r'row 3.*row 4 \("soon"\)'),
        ("date", ["20-01-22", "20-01-23"], "year first"),
        (
            "date",
            ["2020-01-01", "2020-01-02", "2020-01-01"],
            "row 3, column date: 2020-01-01 is also in row 1",
        ),
        ("date", ["2020-01-01", None, "2020-01-03"], "row 2.*counts but no time"),
        ("week", [51, 52, 1], "no column of years"),
        ("day", [0, 0.001, 0.002, 900_000], "time steps"),
        ("ill", [3, 8, 26], "No column of dates"),
    ],
)
def test_doubtful_times_are_refused(name, times, message):
    with pytest.raises(InputError, match=message):
        read_counts(over(*times, name=name))


def test_another_column_can_settle_the_order():
    table = read_table(pd.DataFrame({"onset": ["01/02/2020", ""], "well": ["01/14/2020", "01/05/2020"]}))
    assert table.times("onset").astype(str).tolist() == ["2020-01-02", "NaT"]


@pytest.mark.parametrize(("rule", "system"), [("iso", "iso"), ("mmwr", "cdc")])
def test_weeks_agree_with_epiweeks(rule, system):
    weeks = [week for year in range(1990, 2030) for week in epiweeks.Year(year, system).iterweeks()]
    starts = week_starts(np.array([w.year for w in weeks]), np.array([w.week for w in weeks]), rule)
    assert starts.astype(int).astype("datetime64[D]").tolist() == [week.startdate() for week in weeks]


def test_week_one_holds_the_first_of_january():
    for year in range(1985, 2030):
        start = np.datetime64(int(week_starts(np.array(year), np.array(1), "jan1")), "D").item()
        assert start.weekday() == 0
        assert 0 <= (datetime.date(year, 1, 1) - start).days < 7


def test_week_53_settles_or_breaks_a_rule():
    frame = pd.DataFrame({"Week": [52, 53, 1], "Year": [2014, 2014, 2015], "n": 1})
    assert "MMWR" in read_counts(frame).notes[0]
    assert "does not settle" in read_counts(frame[:1]).notes[0]
    with pytest.raises(InputError, match=r'row 2.*"2014 53" is not a week under the iso rule'):
        read_counts(frame, Reading(weeks="iso"))
