"""`forecast --group --backtest` on FluSight's weekly influenza admissions, as they stood on each date.

python benchmarks/forecast_flusight.py [DATA], where DATA holds flusight/ and ilinet/ (default:
../shared/data).
Scores are summed over the rows that the hub scored, without the national total, and divided by the sum for
the hub's baseline. The logarithmic score first takes log(1 + x).
"""

from __future__ import annotations

import resource
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from tables import DATA, by_default, publish

import sickbay
from sickbay.methods.forecasting.backtest import weighted_interval_score
from sickbay.methods.forecasting.paths import LEVELS

KEYS = ["reference_date", "location", "horizon"]


def forecast(data: Path, **options: object) -> sickbay.Result:
    reading = sickbay.Reading(time="date", group="location")
    table = data / "flusight" / "revisions.csv"
    return sickbay.forecast(
        table, incidence="value", report_date="as_of_reference_date", reading=reading, workers=1, **options
    )


def scored(hubverse: pd.DataFrame, hub: pd.DataFrame) -> list[str]:
    wide = hubverse.pivot(index=KEYS, columns="output_type_id", values="value")
    bands, outcome = (
        wide.loc[pd.MultiIndex.from_frame(hub[KEYS]), list(LEVELS)].to_numpy().T,
        hub["observed"].to_numpy(),
    )
    counts = weighted_interval_score(bands, outcome).sum() / hub["baseline_wis"].sum()
    logs = weighted_interval_score(np.log1p(bands), np.log1p(outcome)).sum() / hub["baseline_logwis"].sum()
    held = [np.mean((bands[i] <= outcome) & (outcome <= bands[-1 - i])) for i in (1, 6)]
    return [f"{counts:.3f}", f"{logs:.3f}", *(f"{share:.1%}" for share in held)]


def main(data: Path) -> None:
    began = time.process_time()
    forecast(data, as_of="2025-01-11", hub="sickbay-pooled", target="wk inc flu hosp")
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    seconds = time.process_time() - began
    note = f"One week's forecast of all places takes {seconds:.1f} CPU seconds, in {megabytes:.0f} MB."
    ilinet = {
        "related": data / "ilinet" / "ILINet_states.csv",
        "related_column": "%UNWEIGHTED ILI",
        "related_group": "REGION",
    }
    rows = []
    for season in ("2023-24", "2024-25"):
        hub = pd.read_csv(
            data / "flusight" / f"scores-{season}.csv", dtype={"location": str}, parse_dates=KEYS[:1]
        )
        hub = hub[hub["location"] != "US"]
        theirs = [
            f"{hub[f'ensemble_{score}'].sum() / hub[f'baseline_{score}'].sum():.3f}"
            for score in ("wis", "logwis")
        ]
        rows.append([season, "The hub's ensemble", f"{len(hub):,}", *theirs, "", "", ""])
        for name, options in {"sickbay": {}, "sickbay, with ILINet": ilinet}.items():
            began = time.process_time()
            result = forecast(data, backtest=True, origin=sorted(set(hub["reference_date"])), **options)
            cells = [season, name, f"{len(hub):,}", *scored(result.to_frame("hubverse"), hub)]
            rows.append([*cells, f"{time.process_time() - began:.0f}"])
    columns = [
        "Season",
        "Forecast",
        "Rows",
        "Relative WIS",
        "On logarithms",
        "In 95%",
        "In 50%",
        "CPU seconds",
    ]
    publish(by_default("forecast.md"), "flusight", pd.DataFrame(rows, columns=columns), note)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else DATA)
