"""The processor time of the main job on the boarding school, cold and warm, beside another checkout's.

python benchmarks/waiting.py OTHER/src [THREADS]

Each checkout starts with an empty cache of compiled code, and is run twice as a command, report included.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "src"
COUNTS = SOURCE / "sickbay" / "examples" / "boarding-school" / "counts.csv"
JOB = ["analyse", str(COUNTS), "--population", "763", "--census", "in_bed", "--census", "convalescent"]


def seconds(source, folder, threads):
    """Of the processor, and on the clock."""
    command = [sys.executable, "-m", "sickbay", *JOB, "--total", "512", "--workers", threads]
    environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": folder}
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, time.perf_counter() - began


def main(other, threads="1"):
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        print("| Start | CPU, s | The other's | Ratio | Clock, s | The other's |\n|---|---|---|---|---|---|")
        for start in ("Cold", "Warm"):
            (used, clock), (rival, waited) = (
                seconds(SOURCE, ours, threads),
                seconds(other, theirs, threads),
            )
            print(f"| {start} | {used:.1f} | {rival:.1f} | {used / rival:.2f} | {clock:.0f} | {waited:.0f} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), *sys.argv[2:])
