"""Writes the tables of docs/papers.md: each paper's published figures beside sickbay's. `make reproduce`."""

import bayes_table2
import intervals
import networks
import pandas as pd
import seasons
from races.timing import SCHOOL, shared
from tables import publish

import sickbay


def worded(frame):
    frame = (
        frame
        if isinstance(frame, pd.DataFrame)
        else pd.DataFrame(frame, columns=["quantity", "paper", "sickbay"])
    )
    cells = frame.map(lambda v: "" if pd.isna(v) else f"{v:.4g}" if isinstance(v, float) else str(v))
    heading = [name if name == "sickbay" else name.capitalize() for name in frame.columns]
    return cells.set_axis(heading, axis=1)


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


def main():
    tables = {
        "school": list(school()),
        "profile": intervals.school_figures().rename(columns={"paper": "recomputed"}),
        "bayes": bayes_table2.table2(),
        "campus": list(campus()),
        "bootstrap": intervals.campus_figures(),
        "academy": list(academy()),
        "cities": seasons.reproduce(),
        "networks": networks.table(),
    }
    for name, table in tables.items():
        publish("papers.md", name, worded(table))


if __name__ == "__main__":
    main()
