"""Fills the compiler's cache on two cores, so that parallel tests do not each compile the same kernels."""

import subprocess
import sys

from models import SCHOOL

SCRIPTS = [
    f"""sickbay.fit({str(SCHOOL / "boarding-school-daily.toml")!r}, intervals="bayes", replicates=100)
import pandas
study = sickbay.Study(
    population=50, flows={{"I -> R": {{"rate": 0.3}}}}, initial={{"I": "rest"}},
    data={{"file": pandas.DataFrame({{"day": [1, 2, 3], "ill": [40, 30, 20]}})}},
    observe={{"ill": {{"model": "I", "noise": "poisson"}}}},
)
sickbay.log_likelihood(study, method="particle", particles=64)""",
    f"""study = {str(SCHOOL.parent / "seibc" / "seibc.toml")!r}
for options in ({{}}, {{"method": "stepped"}}, {{"network": "random(8)"}}):
    sickbay.simulate(study, runs=2, **options)
sickbay.trace({str(SCHOOL.parent / "ship" / "ship.csv")!r}, population=56)
from sickbay.inference.renewal import filtering
import numpy
one = numpy.ones(1)
bins = filtering.Bins(0.0, 1.0, 0.0, one, one, one, one, one > 0)
filtering.run_filter(numpy.ones((0, filtering.CHANGES)), bins)""",
]

if __name__ == "__main__":
    processes = [subprocess.Popen([sys.executable, "-c", f"import sickbay\n{code}"]) for code in SCRIPTS]
    sys.exit(max(process.wait() for process in processes))
