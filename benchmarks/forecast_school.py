"""The boarding school's beds, forecast from each early day with the table alone: python forecast_school.py"""

from __future__ import annotations

import pandas as pd
from tables import publish

import sickbay
from sickbay.api.example import EXAMPLES

TABLE = EXAMPLES / "boarding-school" / "counts.csv"


def cell(found: dict) -> str:
    ends = [found[key] for key in ("median", "lower", "upper")]
    return "{} ({} to {})".format(*(end[5:] if isinstance(end, str) else round(end) for end in ends))


def main() -> None:
    counts, table = pd.read_csv(TABLE, index_col="date")["in_bed"], []
    for rows in range(2, 9):
        origin, later = counts.index[rows - 1], counts[rows:]
        result = sickbay.forecast(
            TABLE,
            population=763,
            prevalence="in_bed",
            disease="influenza",
            isolated="in_bed",
            workers=1,
            origin=origin,
            capacity=200,
        )
        series = result["series"]["in_bed"]
        bands = zip(later.items(), series["quantiles"]["0.05"], series["quantiles"]["0.95"], strict=False)
        misses = [f"{day[5:]}: {n} ({a:.0f} to {b:.0f})" for (day, n), a, b in bands if not a <= n <= b]
        cells = [origin[5:], rows, *map(cell, (series["peak"], series["peak_time"], result["final_size"]))]
        cells += [f"{result['capacity']['chance']:.0%}", f"{len(later) - len(misses)} of {len(later)}"]
        table.append([*cells, "; ".join(misses)])
    columns = [
        "Origin",
        "Rows",
        "Peak",
        "Peak's date",
        "Final size",
        "Over 200 beds",
        "In 90% band",
        "Misses",
    ]
    publish("forecast.md", "school", pd.DataFrame(table, columns=columns))


if __name__ == "__main__":
    main()
