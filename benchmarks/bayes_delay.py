"""The posterior of the boarding school's delay model: python benchmarks/bayes_delay.py [DRAWS]"""

import sys
import time

import pandas as pd
from races.timing import SCHOOL
from tables import by_default, publish

import sickbay
from sickbay.report.text.answer import ranged


def cell(each):
    return ranged(each, written="{:.3g}".format)


def main(draws=None):
    study, began = SCHOOL / "boarding-school.toml", time.process_time()
    result = sickbay.fit(study, intervals="bayes", replicates=draws)
    seconds, best = time.process_time() - began, sickbay.fit(study, intervals="none")
    rows = {
        "Infectious period, days: mean (95% interval)": cell(result.parameters["infectious"]),
        "The same, in the best single fit": f"{best.parameters['infectious'].estimate:.3g}",
        "R0: mean (95% interval)": cell(result.derived["r0"]),
        "Highest R-hat": f"{result.bayes.rhat:.3f}",
        "Fewest effective draws": f"{result.bayes.ess:,.0f}",
        "Draws that diverged": result.bayes.divergences,
        "CPU seconds": f"{seconds:.0f}",
    }
    publish(by_default("bayes.md"), "delay", pd.DataFrame(rows.items(), columns=["Quantity", "Value"]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
