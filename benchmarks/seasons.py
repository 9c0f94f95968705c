"""Leonenko and Ivanov's four experiments, and `sickbay seasons` on two whole surveillance files.

python benchmarks/seasons.py [DATA], where DATA holds russia-ari/ and ilinet/ (default: ../shared/data).
`reproduce` gives `make reproduce` the figures with a published counterpart. Peak memory needs a Unix.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from tables import DATA, by_default, publish

import sickbay

CITIES = {"msk": "Москва", "spb": "Санкт-Петербург", "nsk": "Новосибирск"}
PLAUSIBLE = {"gamma": (0.2, 8), "delta": (0.08, 0.33)}
EXPERIMENTS = {1: (0.977, {"gamma": "free", "delta": "free"}), 2: (0.966, PLAUSIBLE), 3: (0.946, {})}
PETERSBURG_2003 = "spb 20031115"
RAW = sickbay.Reading(time="cld_year,week_number", weeks="jan1", group="town_name")
Row = tuple[str, float, float]


def authors_curves(data: Path) -> pd.DataFrame:
    """The 68 daily curves, each with its city's population in the year in which its season began."""
    parts = []
    for path in sorted((data / "russia-ari" / "outbreaks").glob("*/*.txt")):
        city = path.parent.name
        curve = pd.read_csv(
            path, sep=" ", names=["date", "cases"], parse_dates=["date"], date_format="%Y%m%d"
        )
        people = pd.read_csv(data / "russia-ari" / "population" / f"{city}.csv", sep=";", index_col="Year")
        year = curve["date"][0].year - (curve["date"][0].month < 7)
        parts.append(curve.assign(curve=f"{city} {path.stem[4:]}", people=people["Population"][year]))
    return pd.concat(parts, ignore_index=True)


def fit_curves(curves: pd.DataFrame, bounds: dict, **options: object) -> sickbay.Result:
    """Fit curves as they are, with the paper's own i0 and bounds."""
    return sickbay.seasons(
        curves,
        new="cases",
        population="people",
        whole=True,
        holidays="none",
        reading=sickbay.Reading(group="curve"),
        overrides={"i0": 1e-4},
        bounds={"alpha": (0.01, 1), "shift": (5, 54)} | bounds,
        **options,
    )


def experiments(curves: pd.DataFrame) -> Iterator[Row]:
    for number, (published, bounds) in EXPERIMENTS.items():
        result = fit_curves(curves, bounds)
        assert result["complete"]
        yield f"Experiment {number}: mean R²", published, result["mean_r2"]
    (row,) = fit_curves(curves[curves["curve"] == PETERSBURG_2003], {}, draw=PLAUSIBLE)["outbreaks"]
    yield "St Petersburg 2003-04: α", 0.046, row["parameters"]["alpha"]
    yield "St Petersburg 2003-04: β", 0.388, row["parameters"]["beta"]
    yield "St Petersburg 2003-04: R²", 0.993, row["r2"]
    for name, symbol, mean, spread in (
        ("alpha", "α", 0.054, 0.156),
        ("beta", "β", 0.402, 0.249),
        ("r2", "R²", 0.983, 0.026),
    ):
        yield f"Experiment 4: mean {symbol}", mean, row["sensitivity"][name]["mean"]
        yield f"Experiment 4: relative SD of {symbol}", spread, row["sensitivity"][name]["relative_sd"]


def detection(data: Path, curves: pd.DataFrame, **options: object) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All outbreaks in the raw file's three cities, and those within 10 days of an authors' curve's peak."""
    peaks = curves.loc[curves.groupby("curve")["cases"].idxmax()]
    found, matched = [], []
    for code, city in CITIES.items():
        reading = sickbay.Reading(**vars(RAW) | {"only": city})
        path = data / "russia-ari" / "zab_cities_all.csv"
        own = sickbay.seasons(
            path, new="wd_total", population="qty_total", reading=reading, **options
        ).to_frame()
        theirs = peaks.loc[peaks["curve"].str.startswith(code), "date"].to_numpy()
        apart = np.abs(own["peak"].to_numpy()[:, None] - theirs)
        found.append(own)
        matched.append(
            own.iloc[np.unique(apart.argmin(axis=0)[apart.min(axis=0) <= np.timedelta64(10, "D")])]
        )
    return pd.concat(found), pd.concat(matched)


def reproduce(data: Path = DATA) -> pd.DataFrame:
    """Rows of quantity, paper and sickbay."""
    curves = authors_curves(data)
    _, matched = detection(data, curves)
    rows = [
        *experiments(curves),
        ("Raw file: authors' outbreaks found, peak within 10 days", curves["curve"].nunique(), len(matched)),
        ("Raw file: their mean R², as in experiment 3", 0.946, matched["r2"].mean()),
    ]
    return pd.DataFrame(rows, columns=["quantity", "paper", "sickbay"])


def detection_options(data: Path) -> Iterator[list[str]]:
    curves, holidays = authors_curves(data), data / "russia-ari" / "holidays_1986-2016.csv"
    for label, options in (
        ("None", {}),
        ("`--holidays FILE`", {"holidays": holidays}),
        ("`--holidays none`", {"holidays": "none"}),
        ("`--flag wda_total`", {"flag": "wda_total"}),
    ):
        found, matched = detection(data, curves, **options)
        yield [
            label,
            str(len(found)),
            str(len(matched)),
            f"{matched['r2'].mean():.3f}",
            f"{found['r2'].mean():.3f}",
        ]


def whole_file(label: str, path: Path, flags: str) -> list[str]:
    """The command itself, report included, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "sickbay", "seasons", str(path.resolve()), *flags.split()]
        *_, used = os.wait4(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL).pid, 0)
        result = json.loads(Path(folder, "sickbay-seasons", "result.json").read_bytes())
    rows = pd.DataFrame(result["outbreaks"])
    megabytes = used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    failed = rows["status"].isin(["failed", "timed out"]).sum()
    counts = (rows["group"].nunique(), (rows["status"] == "ok").sum(), failed)
    costs = (f"{used.ru_utime + used.ru_stime:.0f}", f"{megabytes:.0f}")
    return [label, *(f"{n:,}" for n in counts), f"{result['mean_r2']:.3f}", *costs]


def main(data: Path) -> None:
    cities = (
        "--time cld_year,week_number --weeks jan1 --new wd_total --group town_name --population qty_total"
    )
    # A child's peak memory starts from its parent's, so these come before this process has grown.
    files = [
        whole_file("Russian cities", data / "russia-ari" / "zab_cities_all.csv", cities),
        whole_file("ILINet", data / "ilinet" / "ILINet_states.csv", "--new ILITOTAL --group REGION"),
    ]
    page, columns = (
        by_default("seasons.md"),
        ["File", "Groups", "Fits", "Failed", "Mean R²", "CPU seconds", "Peak MB"],
    )
    publish(page, "files", pd.DataFrame(files, columns=columns))
    columns = ["Options", "Outbreaks found", "Of the authors' 68", "Their mean R²", "Mean R² of all found"]
    publish(page, "detection", pd.DataFrame(detection_options(data), columns=columns))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else DATA)
