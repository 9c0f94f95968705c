"""Effective samples a second on scenario 1 of Table 2, whole process, against NumPyro.

python benchmarks/bayes_speed.py PYTHON_WITH_NUMPYRO

Both keep 4 chains of 1,000 draws. The ratio is reported only if their means agree.
"""

import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

from bayes_table2 import SCHOOL


def timed(*command):
    """The command's JSON, its seconds on the clock, and its CPU-seconds (0 on Windows)."""
    start, before = time.perf_counter(), os.times()
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    after = os.times()
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return json.loads(printed), time.perf_counter() - start, used


def main(peer_python):
    study = str(SCHOOL / "boarding-school-daily.toml")
    command = (sys.executable, "-m", "sickbay", "fit", study, "--intervals", "bayes", "--json")
    timed(*command, "--replicates", "100")  # Fills the compiler's cache, as any earlier use would have.
    own, *own_times = timed(*command)
    peer, *peer_times = timed(peer_python, str(Path(__file__).parent / "peers" / "numpyro_posterior.py"))
    sizes = own["bayes"]["ess"], peer["ess"]
    for name, mean in peer["means"].items():
        error = peer["sds"][name] * math.sqrt(1 / sizes[0] + 1 / sizes[1])
        if abs(own["parameters"][name]["estimate"] - mean) > 4 * error:
            raise SystemExit(f"The means of {name} differ: {own['parameters'][name]['estimate']} and {mean}.")
    print("| Tool | Least bulk ESS | Seconds | CPU-seconds | ESS a second |\n|---|---|---|---|---|")
    for tool, size, (wall, used) in zip(("sickbay", "NumPyro"), sizes, (own_times, peer_times), strict=True):
        print(f"| {tool} | {size:,.0f} | {wall:.1f} | {used:.1f} | {size / wall:.0f} |")
    print(f"\nRatio: {sizes[0] / own_times[0] / (sizes[1] / peer_times[0]):.1f}")


if __name__ == "__main__":
    main(sys.argv[1])
