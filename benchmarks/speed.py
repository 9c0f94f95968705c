"""sickbay beside its peers, in one run: `make bench`, or `python benchmarks/speed.py [PART...]`.

Each part checks that the two answers agree before it gives a ratio.
"""

import sys
import warnings

from races import fits, outbreaks, scaling, waiting
from races.timing import Skipped

PARTS = {
    "bootstrap": fits.bootstrap_replicate,
    "delay": fits.delay_model,
    "posterior": waiting.posterior,
    "networks": outbreaks.networks,
    "mixed": outbreaks.well_mixed,
    "seasons": fits.russian_outbreaks,
    "solve": fits.one_solve,
    "threads": scaling.threads,
    "tenfold": scaling.tenfold,
    "waiting": waiting.waiting,
}


def main(names):
    warnings.simplefilter("ignore")
    print("| Work | Against | sickbay | Other | Ratio | Target | Met |\n|---|---|---|---|---|---|---|")
    for name in names or PARTS:
        try:
            for row in PARTS[name]():
                print(row, flush=True)
        except Skipped as reason:
            print(f"| {name} | not run: {reason} | | | | | |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
