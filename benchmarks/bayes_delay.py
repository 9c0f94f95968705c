"""The posterior of the boarding-school delay model itself."""

import time

from bayes_table2 import SCHOOL

import sickbay


def main():
    start = time.process_time()
    result = sickbay.fit(SCHOOL / "boarding-school.toml", intervals="bayes")
    print("| Parameter | Mean | 95% interval | R-hat | Effective draws |\n|---|---|---|---|---|")
    for row in result.to_frame("convergence").itertuples():
        own = result["parameters"][row.name]
        interval = f"{own['lower']:.3g} to {own['upper']:.3g}"
        print(f"| {row.name} | {row.mean:.3g} | {interval} | {row.rhat:.3f} | {row.ess:,.0f} |")
    print(f"\n{result.summary()}\n\n{time.process_time() - start:.0f} CPU-seconds")


if __name__ == "__main__":
    main()
