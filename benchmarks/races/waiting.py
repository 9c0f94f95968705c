"""Whole commands, on the clock and on all cores."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time

from races.timing import PEERS, SCHOOL, Row, agree, timed


def _python(*arguments, repeats=1, **environment):
    def work():
        with tempfile.TemporaryDirectory() as folder:
            options = {"cwd": folder, "env": os.environ | environment, "check": True, "capture_output": True}
            return subprocess.run([sys.executable, *map(str, arguments)], **options).stdout

    return timed(work, repeats, time.perf_counter)


def posterior():
    """Both keep four chains of 1,000 draws, on scenario 1 of Table 2 of Avilov et al."""
    daily = SCHOOL / "boarding-school-daily.toml"
    ours, printed = _python("-m", "sickbay", "fit", daily, "--intervals", "bayes", "--json", repeats=2)
    theirs, other = _python(PEERS / "numpyro_posterior.py")
    own, peer = json.loads(printed), json.loads(other)
    sizes = own["bayes"]["ess"], peer["ess"]
    for name, mean in peer["means"].items():
        error = peer["sds"][name] * math.sqrt(1 / sizes[0] + 1 / sizes[1])
        agree(f"The posterior mean of {name}", own["parameters"][name]["estimate"], mean, 4 * error)
    yield Row("An effective sample, whole process", "NumPyro", ours / sizes[0], theirs / sizes[1], 5)


def waiting():
    imports = _python("-c", "import numpy, pandas, numba, matplotlib.pyplot", repeats=5)[0]
    fit = _python("-m", "sickbay", "fit", SCHOOL / "boarding-school.toml", repeats=5)[0]
    against = "Importing NumPy, pandas, Numba and Matplotlib"
    yield Row("A warm `fit` of the boarding school, with its report", against, fit, imports, 3, at_most=True)
    flags = ["--population", 763, "--census", "in_bed", "--census", "convalescent", "--total", 512]
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (
            _python("-m", "sickbay", "analyse", SCHOOL / "counts.csv", *flags, NUMBA_CACHE_DIR=cache)[0]
            for _ in range(2)
        )
    yield Row("A warm `analyse` of the boarding school", "The first run, which compiles", warm, cold, None)
