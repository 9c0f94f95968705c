"""Files as their publishers saved them read to the values that their sources give, with no options."""

import numpy as np
import pandas as pd
import pytest

from sickbay import check
from sickbay.data import Reading, read_counts, read_groups, read_table


@pytest.mark.parametrize(
    ("name", "rows", "last", "column", "total", "missing"),
    [
        (
            "as-downloaded/Nowcasting_Zahlen_csv.csv",
            360,
            "2021-02-24",
            "Schätzer_Neuerkrankungen",
            2_411_556,
            0,
        ),
        ("as-downloaded/FluNetInteractiveReport.csv", 1304, "2019-12-29", "ALL_INF", 170_808, 554),
        ("as-downloaded/zika_girardot_2015.csv", 93, "2016-01-22", "Cases", 1936, 0),
        ("as-downloaded/campylobacter_germany.xlsx", 522, "2011-12-26", "case", 604_962, 0),
        ("ilinet/ILINet_states.csv", 44_148, "2026-05-16", "ILITOTAL", 26_632_407, 610),
        ("campus-2009/reported.csv", 104, "2009-12-03", "reported", 2276, 0),
        ("tristan-1971/fluTdc1971.csv", 59, "1971-10-10", "obs", 312, 0),
        ("hagelloch-1861/measles_hagelloch_1861.csv", 188, "1862-01-24", "cases", 188, 0),
    ],
)
def test_rows_dates_and_sums(shared, name, rows, last, column, total, missing):
    values = check(shared(f"data/{name}"))
    assert (values["rows"], values["last"]) == (rows, last)
    assert values["columns"][column] == {"sum": total, "missing": missing}


def test_every_ebola_correction_is_reported(shared):
    path = shared("data/as-downloaded/ebola_country_timeseries.csv")
    totals = pd.read_csv(path).sort_values("Day").iloc[:, 2:]
    falls = {name: int((column.dropna().diff() < 0).sum()) for name, column in totals.items()}
    record = check(path, cumulative=list(totals))
    assert record["rows"] == 122
    assert {name: column["corrections"] for name, column in record["columns"].items()} == falls
    for checked in (record, check(path)):
        assert sum("corrected down" in warning for warning in checked["warnings"]) == sum(falls.values()) > 20
    guinea = read_counts(path).series("cases_guinea", new=True, cumulative=True)
    assert (guinea.values.sum(), guinea.width.sum()) == (2776 - 49, 289)


def test_year_and_week_agree_with_the_publishers_own_dates(shared):
    path = shared("data/as-downloaded/FluNetInteractiveReport.csv")
    assert (read_counts(path, Reading(time="year,week")).dates == read_counts(path).dates).all()


@pytest.mark.parametrize(
    ("name", "group", "count", "end"),
    [
        ("ilinet/ILINet_states.csv", "region", 55, "Saturday"),
        ("russia-ari/zab_cities_all.csv", "town_name", 12, "Sunday"),
    ],
)
def test_the_week_rule_is_found_and_leaves_no_gap(shared, name, group, count, end):
    groups = read_groups(shared(f"data/{name}"), Reading(group=group))
    assert len(groups) == count
    for counts in groups.values():
        assert set(np.diff(counts.time)) == {7}
        assert pd.Timestamp(counts.origin).day_name() == end


def test_one_russian_city(shared):
    path = shared("data/russia-ari/zab_cities_all.csv")
    peer = pd.read_csv(path, sep=";", encoding="cp1251").query("town_name == 'Москва'")
    np.testing.assert_array_equal(
        read_counts(path, Reading(only="москва")).numbers("wd_total"), peer["wd_total"]
    )


def test_headerless_outbreak_curves(shared):
    paths = sorted(shared("data/russia-ari/outbreaks").glob("*/*.txt"))
    assert len(paths) == 68
    for path in paths:
        peer, counts = np.loadtxt(path), read_counts(path)
        assert counts.origin == pd.Timestamp(str(int(peer[0, 0])))
        np.testing.assert_array_equal(counts.numbers("column_2"), peer[:, 1])


def test_lists_that_are_not_counts(shared):
    assert read_table(shared("data/russia-ari/holidays_1986-2016.csv")).columns == ("year", "month", "day")
    assert read_table(shared("data/russia-ari/population/msk.csv")).numbers("population")[0] == 8_652_000
    assert check(shared("data/school-contacts/edges_aggregated.csv"))["rows"] == 8317
