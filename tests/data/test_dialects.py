"""A table written in any dialect reads back unchanged."""

import csv
import datetime
import io
import random

import numpy as np
import pytest

from sickbay.data import read_counts

NAMES = {"cp1252": "décès été", "cp1251": "заболели", "koi8_r": "заболели", "mac_roman": "décès été"}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", *NAMES]
DATES = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%m/%d/%y",
    "%d-%b-%y",
]
DATES += ["%d %B %Y", "%b %d, %Y", "%a %d %b %Y", "%Y-%m-%d 00:00:00", "%m/%d/%Y 12:00 AM", "serial"]
TITLES = [
    [],
    [["Influenza, school A, 1978"], []],
    [["# exported 2024-01-05"]],
    [["Source:", "WHO"], ["N", "763"]],
]
FOOTERS = [[], [[], ["Source: BMJ, 1978"]], [["* provisional"], ["Counts are by day of report"]]]


def written_date(day, spelling):
    return str((day - datetime.date(1899, 12, 30)).days) if spelling == "serial" else day.strftime(spelling)


def written_number(value, decimal, thousands, missing):
    if np.isnan(value):
        return missing
    return f"{value:,.2f}".removesuffix(".00").translate({ord(","): thousands, ord("."): decimal})


def random_table(rng):
    start = datetime.date(1960, 1, 1) + datetime.timedelta(rng.randrange(25_000))
    step = rng.choice([1, 7])
    days = [start + datetime.timedelta(step * row) for row in range(rng.randint(14, 40))]
    cases = [rng.choice([np.nan, 0, rng.randrange(1000), rng.randrange(3_000_000)]) for _ in days]
    # One value with two decimals shows the decimal mark, as the day past the 12th shows the dates' order.
    return days, np.array([cases, [0.25] + [rng.randrange(400_000) / 100 for _ in days[1:]]]).T


def written(rng, days, values, encoding):
    separator, spelling, decimal = rng.choice(",;\t| "), rng.choice(DATES), rng.choice(".,")
    thousands = rng.choice(["", " ", "'", ".,".replace(decimal, "")])
    missing = rng.choice(["NA", "n/a", "-", ".", "X", "NaN"] + [""] * 3 * (separator != " "))
    rows = [
        [written_date(day, spelling), *(written_number(v, decimal, thousands, missing) for v in row)]
        for day, row in zip(days, values, strict=True)
    ][:: rng.choice([1, -1])]
    if rng.random() < 0.3:
        rows.insert(rng.randrange(len(rows)), [])
    if rng.random() < 0.3:
        rows.append(
            ["Total", *(written_number(v, decimal, thousands, "") for v in np.nansum(values, axis=0))]
        )
    header = [rng.choice([name, name.upper(), f" {name} "]) for name in ("date", "rate")]
    header.insert(1, NAMES.get(encoding, "病例 Fälle"))
    rows = [*rng.choice(TITLES), header, *rows, *rng.choice(FOOTERS)]
    if separator != " " and rng.random() < 0.3:
        rows = [row + [""] * (4 - len(row)) for row in rows]
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = rng.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(rows)
    return text.getvalue().encode(encoding)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_random_dialects_read_back_unchanged(saved, encoding):
    for seed in range(40):
        rng = random.Random(f"{encoding} {seed}")
        days, values = random_table(rng)
        content = written(rng, days, values, encoding)
        counts, shown = read_counts(saved(content)), content.decode(encoding)
        assert counts.dates.tolist() == days, shown
        assert [name.lower() for name in counts.columns] == [NAMES.get(encoding, "病例 fälle"), "rate"], shown
        np.testing.assert_array_equal(np.array([counts.numbers(c) for c in counts.columns]).T, values, shown)
