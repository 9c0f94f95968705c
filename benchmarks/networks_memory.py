"""Peak memory of the whole command on a million people and five million edges. Needs Linux or macOS."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from tables import publish

PEOPLE, EDGES = 1_000_000, 5_000_000
STUDY = f"""format = 1
population = {PEOPLE}
[flows]
"S -> E" = {{ force = "1.2 * I / N" }}
"E -> I" = {{ after = "lognormal(2, 1)" }}
"I -> R" = {{ after = "gamma(3, 2.5)" }}
[initial]
S = "rest"
I = 10
"""
# A process of its own, because a child's peak starts from its parent's size.
WRITE = f"""
import numpy as np, pandas as pd
rng = np.random.default_rng(0)
edges = pd.DataFrame(rng.integers({PEOPLE}, size=({EDGES}, 2)), columns=["source", "target"])
edges.to_csv("numbered.csv", index=False)
("person-" + edges.astype(str)).assign(weight=rng.integers(1, 100, {EDGES})).to_csv("named.csv", index=False)
"""
CASES = {
    "Built in": ["random(10)"],
    "Edge list of numbers": ["numbered.csv"],
    "Edge list of names, weighted": ["named.csv"],
}


def measure(folder: str, network: list[str]) -> tuple[dict, float]:
    """The result, and the peak in GB."""
    command = ["simulate", "study.toml", "--runs", "4", "--json", "--network", *network]
    with subprocess.Popen(
        [sys.executable, "-m", "sickbay", *command], cwd=folder, stdout=subprocess.PIPE
    ) as child:
        result = json.load(child.stdout)
        usage = os.wait4(child.pid, 0)[2]
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return result, peak


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(STUDY, encoding="utf-8")
        subprocess.run([sys.executable, "-c", WRITE], cwd=folder, check=True)
        rows = []
        for name, network in CASES.items():
            result, peak = measure(folder, network)
            edges = result["network"]["layers"][0]["edges"]
            rows.append([name, f"{edges:,}", f"{result['infected']:,.0f}", f"{peak:.2f} GB"])
    columns = ["Network", "Edges", "Mean infected", "Peak memory"]
    publish("chance.md", "memory", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
