"""Writes the tables of docs/papers.md: each paper's published figures beside sickbay's.

`make reproduce`, or `python benchmarks/reproduce.py [TABLE...]`
"""

import re
import sys

import pandas as pd
import seasons
from races.timing import SCHOOL, shared
from tables import publish

import sickbay

# The paper's posterior means, and then the ends of its 95% intervals.
TABLE_2 = {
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
# The paper's peak of the mean B curve, its day, and its width at half peak.
NETWORK_TABLE = {
    "baseline": "375.6, 2.97, 5.35",
    "latent_2d": "310.1, 3.76, 6.64",
    "infectious_2d": "309.1, 3.84, 6.65",
    "bed_2d": "311.6, 2.65, 4.44",
    "bed_4d": "419.6, 3.21, 6.23",
    "all_slow": "264.5, 4.85, 7.91",
}


def worded(rows):
    if not isinstance(rows, pd.DataFrame):
        rows = pd.DataFrame(list(rows), columns=["quantity", "paper", "sickbay"])
    cells = rows.map(lambda v: "" if pd.isna(v) else f"{v:.4g}" if isinstance(v, float) else str(v))
    return cells.rename(columns=lambda name: name if name == "sickbay" else name[0].upper() + name[1:])


def school():
    study = SCHOOL / "boarding-school.toml"
    run, fit = sickbay.simulate(study), sickbay.fit(study)
    yield "At the paper's values: R0", 8.14, run["r0"]
    yield "At the paper's values: infected", 512.07, f"{run['infected']:.2f}"
    yield "At the paper's values: generation time", 1.888, run["generation_time"]
    yield "Objective", 783.7, fit["objective"]
    for name, rmse in (("in_bed", 3.3543), ("convalescent", 7.0878)):
        yield f"RMSE, {name}", rmse, fit["series"][name]["rmse"]
    yield "R0 at the optimum", 8.14, fit["derived"]["r0"]["estimate"]
    tables = sickbay.Study.read(study).tables
    free = sickbay.Study.read(study).revised({"totals": {"ill": tables["totals"]["ill"] | {"weight": 0}}})
    yield "Infected, with no weight on the total", 518, sickbay.fit(free)["totals"]["ill"]["fitted"]
    yield "Objective of the flexible model", 730, sickbay.discover(study, flexible=True)["objective"]
    ranked = [[s["law"] for s in c["stages"][:2]] for c in sickbay.discover(study, stability=0)["candidates"]]
    yield "Rank of its structure in `discover`", None, ranked.index(["fixed", "fixed"]) + 1
    counts = {"population": 763, "census": ["in_bed", "convalescent"], "total": 512}
    told = sickbay.analyse(SCHOOL / "counts.csv", disease="influenza", isolated="in_bed", **counts)
    skipping = [each.probability for each in told.averaged if re.match(r"E [^→]* skip", each.title)]
    yield "Weight of a skipped latent stage in `analyse`, for influenza", None, f"{sum(skipping):.1%}"


def profile():
    """Avilov et al. print no profile: ours is set beside an independent recomputation of their objective."""
    rows = [
        (
            f"Objective with the infectious period held at {days} days",
            objective,
            sickbay.fit(SCHOOL / "boarding-school.toml", overrides={"infectious": days}, intervals="none")[
                "objective"
            ],
        )
        for days, objective in {1.3: 809, 1.6: 785, 1.86: 784, 2.2: 793, 3.0: 809}.items()
    ]
    return pd.DataFrame(rows, columns=["quantity", "recomputed", "sickbay"])


def scenario(number):
    """1 has 512 susceptible, 2 estimates how many, and 3 has nobody immune."""
    study = sickbay.Study.read(SCHOOL / "boarding-school-daily.toml")
    if number == 2:
        return study.revised(
            {"parameters": study.tables["parameters"] | {"susceptible": {"bounds": [0, 763]}}}
        )
    return study.revised({"initial": {"S": "rest", "E": "seed"}}) if number == 3 else study


def table2(draws=20_000):
    """Avilov et al.'s posterior of the daily model in three scenarios."""
    rows = []
    for number, printed in TABLE_2.items():
        result = sickbay.fit(scenario(number), intervals="bayes", replicates=draws)
        if not result["bayes"]["converged"]:
            raise SystemExit(result.summary())
        errors = result.to_frame("convergence").set_index("name")["error_of_mean"]
        for name, (mean, lower, upper) in printed.items():
            own, label = result["parameters"][name], f"Table 2, scenario {number}: {name}"
            rows.append((label, mean, own["estimate"], f"{errors[name]:.1g}"))
            if name in ("beta", "susceptible"):
                rows.append((f"{label}, 2.5%", lower, own["lower"], None))
                rows.append((f"{label}, 97.5%", upper, own["upper"], None))
    return pd.DataFrame(rows, columns=["quantity", "paper", "sickbay", "Monte Carlo error"])


def networks():
    """The table of EpidemIQs 2025 under both readings of beta."""
    study = SCHOOL.parent / "seibc" / "seibc.toml"
    per_edge = sickbay.simulate(study, runs=2000, network="complete", per_edge=True)
    shared = sickbay.simulate(study, runs=10_000, network="complete")
    rows = []
    for name, printed in NETWORK_TABLE.items():
        curve = per_edge["scenarios"].get(name, per_edge)["mean_curve"]["B"]
        own = shared["scenarios"].get(name, shared)
        major = own["outbreaks"]["major"]
        rows.append(
            {
                "scenario": name,
                "paper: peak in bed, day, width": printed,
                "`--per-edge`": f"{curve['peak']:.1f}, {curve['peak_day']:.2f}, {curve['width']:.2f}",
                "shared: peak of major outbreaks": f"{major['compartments']['B']['peak']['mean']:.1f}",
                "major outbreaks": f"{own['major_share']:.1%}",
                "they infect": f"{major['attack_rate']['mean']:.1%}",
            }
        )
    return pd.DataFrame(rows)


def campus():
    data = {
        "data": shared("data/campus-2009/reported.csv"),
        "population": 18234,
        "new": "reported",
        "active_days": 6,
    }
    models = sickbay.compare(
        ["spir", "spir-full", "siqr", "sir"], overrides={"infectious": 6, "seed": 11}, **data
    )["models"]
    printed = {
        "SPIR": (0.0007, 0.906),
        "SPIR with full protection": (0.0016, 0.791),
        "SIQR": (0.0016, 0.789),
        "SIR": (0.0016, 0.789),
    }
    for model in models:
        yield f"{model['title']}: SSE", printed[model["title"]][0], model["sse"] / 18234**2
        yield f"{model['title']}: R²", printed[model["title"]][1], model["r2"]
    study = shared("studies/campus-spir.toml")
    fit = sickbay.fit(study)
    new, estimates = (
        fit.to_frame("infections"),
        {name: own["estimate"] for name, own in fit["parameters"].items()},
    )
    yield "Share protected on day 21", "over 0.8", fit.to_frame("compartments")["P"][21] / 18234
    yield (
        "Day from which most infections are of the protected",
        "about 21",
        int((new["P -> I"] > new["S -> I"]).idxmax()),
    )
    crossing = sickbay.check(study, overrides=estimates, r0_against="P")["r0_against"]["crossing"]
    yield "Share protected at the start at which R0 is 1", "about 0.9", crossing / 18234


def bootstrap():
    """R0 of the SPIR model of Vaidya et al., from 10,000 replicates as in the paper."""
    study, rows = shared("studies/campus-spir.toml"), []
    for resample, name in ((None, "default (block)"), ("residual", "single-residual")):
        r0 = sickbay.fit(study, intervals="bootstrap", resample=resample, replicates=10_000)["derived"]["r0"]
        rows += [
            (f"SPIR R0, {end} end, {name} bootstrap", paper, r0[end])
            for end, paper in (("lower", 5.83), ("upper", 6.61))
        ]
    return [("SPIR R0", 5.96, r0["estimate"]), *rows]


def academy():
    ship = sickbay.trace(SCHOOL.parent / "ship" / "ship.csv", population=56)
    dormitory = sickbay.trace(SCHOOL.parent / "dormitory" / "dormitory.csv", population=109)
    yield "Ship: D-day", "2019-01-10", ship["d_day"]
    yield (
        "Ship: F of students 1 to 4",
        "6, 12, 7, 2",
        ", ".join(str(case["reached"]) for case in ship["cases"][:4]),
    )
    yield "Ship: super-spreaders", "1, 2, 3", ", ".join(ship["super_spreaders"])
    yield "Dormitory: super-spreaders", "none", ", ".join(dormitory["super_spreaders"]) or "none"


TABLES = {
    "school": school,
    "profile": profile,
    "bayes": table2,
    "campus": campus,
    "bootstrap": bootstrap,
    "academy": academy,
    "cities": seasons.reproduce,
    "networks": networks,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        publish("papers.md", name, worded(TABLES[name]()))
