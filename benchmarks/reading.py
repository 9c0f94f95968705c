"""Time and memory of the file reader, beside pandas.read_csv on the same simulated files.

pandas is told the layout and checks nothing. Each figure comes from a fresh process: processor time
without imports, and the whole process's peak memory. Run: python benchmarks/reading.py (Linux or macOS).
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from tables import publish

from sickbay.data import Reading, read_groups, read_table

WEEKS = 800
BLOCK = 100_000
FILES = [("surveillance", 44_000), ("surveillance", 440_000), ("edges", 500_000), ("edges", 5_000_000)]


def write_surveillance(path, rows):
    rng = np.random.default_rng(0)
    calendar = pd.date_range("2005-01-03", periods=WEEKS, freq="7D").isocalendar()
    with path.open("w", encoding="utf-8") as file:
        file.write("Simulated surveillance\narea,year,week,cases,visits,share\n")
        for area in range(rows // WEEKS):
            counts = zip(
                calendar["year"], calendar["week"], *rng.integers(1, 90_000, (2, WEEKS)), strict=True
            )
            file.writelines(
                f"Area {area},{y},{w},{n if n % 70 else 'X'},{v},{n / v:.5f}\n" for y, w, n, v in counts
            )


def write_edges(path, rows):
    rng = np.random.default_rng(0)
    with path.open("w", encoding="utf-8") as file:
        file.write("i,j,weight\n")
        for _ in range(rows // BLOCK):
            edges = zip(
                *rng.integers(0, rows // 10, (2, BLOCK)).tolist(), rng.random(BLOCK).tolist(), strict=True
            )
            file.writelines(f"{i},{j},{weight:.4f}\n" for i, j, weight in edges)


def sickbay_surveillance(path):
    groups = read_groups(path, Reading(group="area"))
    return sum(counts.series("cases", new=True).values.sum() for counts in groups.values())


def pandas_surveillance(path):
    return sum(
        rows["cases"].sum() for _, rows in pd.read_csv(path, skiprows=1, na_values="X").groupby("area")
    )


def sickbay_edges(path):
    table = read_table(path)
    ends = table.text("i"), table.text("j")
    return table.numbers("weight")[ends[0] != ends[1]].sum()


def pandas_edges(path):
    frame = pd.read_csv(path, dtype={"i": str, "j": str})
    return frame["weight"][frame["i"] != frame["j"]].sum()


def measure(function, path):
    command = [sys.executable, __file__, function, str(path)]
    return [float(word) for word in subprocess.check_output(command, encoding="utf-8").split()]


def main():
    table = []
    for kind, rows in FILES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "table.csv"
            globals()[f"write_{kind}"](path, rows)
            ours, peer = (measure(f"{reader}_{kind}", path) for reader in ("sickbay", "pandas"))
        assert np.isclose(ours[2], peer[2], rtol=1e-12), "The two readers disagree."
        table.append(
            {
                "File": kind.capitalize(),
                "Rows": f"{rows:,}",
                "sickbay, seconds": f"{ours[0]:.2f}",
                "pandas, seconds": f"{peer[0]:.2f}",
                "Ratio": f"{ours[0] / peer[0]:.1f}",
                "sickbay, MB": f"{ours[1]:.0f}",
                "pandas, MB": f"{peer[1]:.0f}",
            }
        )
    publish("data-files.md", "reading", pd.DataFrame(table))


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        start = time.process_time()
        total = globals()[sys.argv[1]](sys.argv[2])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(time.process_time() - start, peak, total)
