"""Table 2 of Avilov et al. 2024: the posterior of the daily boarding-school model in three scenarios."""

from importlib.resources import files

import pandas as pd

import sickbay

SCHOOL = files("sickbay") / "examples" / "boarding-school"
# The paper's posterior means, and then the ends of its 95% intervals.
PAPER = {
    1: {
        "beta": (6.72, 4.54, 9.29),
        "bypass": (0.66, 0.49, 0.85),
        "seed": (0.70, 0.27, 1.51),
        "delta": (0.75, 0.67, 0.83),
        "epsilon": (0.97, 0.88, 0.99),
    },
    2: {
        "beta": (6.20, 3.85, 9.05),
        "bypass": (0.65, 0.47, 0.85),
        "seed": (0.72, 0.27, 1.56),
        "delta": (0.76, 0.67, 0.86),
        "epsilon": (0.97, 0.88, 1.00),
        "susceptible": (573.26, 453.18, 718.66),
    },
    3: {
        "beta": (4.82, 2.93, 7.72),
        "bypass": (0.64, 0.41, 0.86),
        "seed": (0.81, 0.25, 1.84),
        "delta": (0.82, 0.73, 0.94),
        "epsilon": (0.96, 0.87, 1.00),
    },
}


def scenario(number):
    """1 has 512 susceptible, 2 estimates how many, and 3 has nobody immune."""
    study = sickbay.Study.read(SCHOOL / "boarding-school-daily.toml")
    if number == 2:
        return study.revised(
            {"parameters": study.tables["parameters"] | {"susceptible": {"bounds": [0, 763]}}}
        )
    return study.revised({"initial": {"S": "rest", "E": "seed"}}) if number == 3 else study


def table2(draws=20_000):
    """Rows of `quantity, paper, sickbay`, with the Monte Carlo `error` of each mean."""
    rows = []
    for number, printed in PAPER.items():
        result = sickbay.fit(scenario(number), intervals="bayes", replicates=draws)
        if not result["bayes"]["converged"]:
            raise SystemExit(result.summary())
        errors = result.to_frame("convergence").set_index("name")["error_of_mean"]
        for name, (mean, lower, upper) in printed.items():
            own, label = result["parameters"][name], f"Table 2, scenario {number}: {name}"
            rows.append((label, mean, own["estimate"], errors[name]))
            if name in ("beta", "susceptible"):
                rows.append((f"{label}, 2.5%", lower, own["lower"], None))
                rows.append((f"{label}, 97.5%", upper, own["upper"], None))
    return pd.DataFrame(rows, columns=["quantity", "paper", "sickbay", "error"])


if __name__ == "__main__":
    print("| Quantity | Paper | sickbay | Monte Carlo error |\n|---|---|---|---|")
    for row in table2().itertuples():
        error = "" if pd.isna(row.error) else f"{row.error:.1g}"
        print(f"| {row.quantity} | {row.paper:g} | {row.sickbay:.3g} | {error} |")
