"""The particle filter against exact values: `python benchmarks/particle_filter.py [PART...]`.

The parts are likelihoods, fits and latent, and each writes its own tables. The first two read ../shared/data.
"""

import sys
import time

import pandas as pd
from races.timing import SCHOOL, shared
from tables import publish

import sickbay
from sickbay.data.calendar import DAYS_IN


def school(stages="I", noise="poisson", steps=None, free=False):
    """pomp's boarding school: S, these stages and R; the last stage counted, in so many `steps` a day."""

    def leaving(rate):
        return f"1 - exp(-({rate}) / {steps})" if steps else rate

    values = {"beta": 1.9, "I_rate": 0.5} if stages == "I" else {"beta": 3, "I_rate": 1, "B_rate": 0.5}
    parameters = values | {"share": 0.95}
    if free:
        parameters = {name: {"bounds": [0, 4 * value]} for name, value in values.items()}
        parameters["share"] = {"bounds": [0, 1]}
    flows = {
        f"{a} -> {b}": {"rate": leaving(f"{a}_rate")} for a, b in zip(stages, stages[1:] + "R", strict=True)
    }
    return sickbay.Study(
        population=763,
        step=1 / steps if steps else None,
        parameters=parameters,
        flows={"S -> I": {"force": leaving("beta * I / N")}} | flows,
        initial={"S": "rest", "I": 1},
        data={"file": shared("data/exact-likelihoods/school.csv"), "time": "date", "first_day": 1},
        observe={"in_bed": {"model": f"share * {stages[-1]} + 1e-6", "noise": noise}},
    )


def thirty(column, law):
    model, noise = {
        "ill_poisson": ("0.8 * I + 1e-6", "poisson"),
        "ill_binomial": ("0.8 * I", "binomial(I)"),
        "new_binomial": ("0.8 * new(I)", "binomial(new(I))"),
    }[column]
    return sickbay.Study(
        population=30,
        flows={"S -> I": {"force": "I / N"}, "I -> R": {"after": law}},
        initial={"S": 28, "I": 2},
        data={"file": shared("data/exact-likelihoods/small.csv"), "time": "day", "first_day": 1},
        observe={column: {"model": model, "noise": noise}},
    )


def fitted(study, **options):
    began = time.process_time()
    return sickbay.fit(study, method="particle", workers=1, **options), time.process_time() - began


def with_error(result):
    return f"{result.log_likelihood.estimate:.3f} ± {result.log_likelihood.error:.3f}"


def likelihoods():
    cases = [
        ("School, SIR, Poisson", school(), "-63.450"),
        ("The same as a chain binomial of 12 steps a day", school(steps=12), "-62.211"),
        ("School, SIR, negative binomial", school(noise="negbin(10)"), "-61.777"),
        ("The same, in 12 steps a day", school(noise="negbin(10)", steps=12), "-61.439"),
        ("School with a stage in bed, in 12 steps a day", school("IB", steps=12), "-63.836 ± 0.024 (pomp)"),
    ]
    exact = {
        "exponential(2.5)": ("-25.000", "-25.293", "-12.560"),
        "gamma(2.5, 2)": ("-22.700", "-23.761", "-11.455 ± 0.016"),
    }
    counted = {
        "ill_poisson": "Poisson prevalence",
        "ill_binomial": "binomial prevalence",
        "new_binomial": "binomial incidence",
    }
    for law, values in exact.items():
        for (column, words), value in zip(counted.items(), values, strict=True):
            cases.append(
                (f"Thirty people, {law.partition('(')[0]} stays, {words}", thirty(column, law), value)
            )
    rows = [(name, value, with_error(fitted(study)[0])) for name, study, value in cases]
    publish(
        "particle.md", "likelihoods", pd.DataFrame(rows, columns=["Log likelihood", "Reference", "sickbay"])
    )


def eyam():
    month = DAYS_IN["month"]
    return sickbay.Study(
        population=261,
        parameters={
            "beta": {"bounds": [0.002, 0.2], "prior": "loguniform"},
            "gamma": {"bounds": [0.3, 30], "prior": "loguniform"},
        },
        flows={"S -> I": {"force": f"beta * I / {month}"}, "I -> R": {"rate": f"gamma / {month}"}},
        initial={"S": 254, "I": 7},
        data={"file": shared("data/eyam-1666/counts.csv"), "time": "months"},
        observe={name: {"model": name, "noise": "exact"} for name in "SI"},
    )


def fits():
    maximum, _ = fitted(school("IB", steps=12, free=True), intervals="none")
    plague, seconds = fitted(eyam(), replicates=100)
    rows = [
        (
            "School with a stage in bed, in 12 steps a day: greatest log likelihood",
            "about -60.8",
            with_error(maximum),
        ),
        ("Eyam: greatest log likelihood", "-40.518", with_error(plague)),
    ]
    for name, words, exact in (
        ("beta", "infection", "0.01969 (0.0164 to 0.0234)"),
        ("gamma", "removal", "3.218 (2.68 to 3.83)"),
    ):
        ours = plague.parameters[name]
        rows.append(
            (f"Eyam: {words}, a month", exact, f"{ours.estimate:.4g} ({ours.lower:.3g} to {ours.upper:.3g})")
        )
    publish("particle.md", "fits", pd.DataFrame(rows, columns=["Quantity", "Reference", "sickbay"]))
    posteriors = {
        "Eyam, with `--replicates 100`": (plague, seconds),
        "School with a stage in bed, in continuous time": fitted(school("IB", free=True)),
    }
    rows = [(name, f"{each.bayes.ess:,.0f}", f"{cost:.0f}") for name, (each, cost) in posteriors.items()]
    publish(
        "particle.md", "cost", pd.DataFrame(rows, columns=["Posterior", "Effective draws", "CPU seconds"])
    )


def delay_model(skipped):
    """The model of Avilov et al. 2024, with Poisson reports and one first case on an unknown day."""
    bounds = {"beta": [0, 30], "infectious": [0.1, 5], "bed_days": [1, 6], "convalescent_days": [1, 6]}
    bounds |= {"immune": [0, 251], "start": [0, 8], "latent": [0.1, 5]}
    parameters = {name: {"bounds": ends} for name, ends in bounds.items()}
    return sickbay.Study(
        population=763,
        parameters=parameters | {"bypass": {"bounds": [0, 1]} if skipped else 0},
        flows={
            "S -> E": {"force": "beta * I / N"},
            "E -> I": {"after": "fixed(latent)", "skip": "bypass"},
            "I -> B": {"after": "fixed(infectious)"},
            "B -> C": {"after": "erlang(bed_days, 10)"},
            "C -> R": {"after": "erlang(convalescent_days, 10)"},
        },
        initial={"S": "rest", "I": 1, "R": "immune"},
        data={"file": SCHOOL / "counts.csv", "time": "date", "first_day": "start"},
        observe={
            "in_bed": {"model": "B", "noise": "poisson"},
            "convalescent": {"model": "C", "noise": "poisson"},
        },
        totals={"ill": {"model": "ever(B)", "value": 512, "noise": "poisson"}},
    )


def latent():
    """Does the school's latent stage that two thirds skip survive the stochastic likelihood?"""
    rows, smooth = [], []
    for name, skipped in (("Some skip it", True), ("Nobody skips it", False)):
        study = delay_model(skipped)
        smooth.append(sickbay.fit(study, intervals="none").log_likelihood.estimate)
        result = fitted(study, intervals="none")[0]
        best = result.particle.maximum
        rows.append((name, with_error(result), f"{best['latent']:.1f}", f"{best.get('bypass', 0):.0%}"))
    columns = ["Latent stage", "Greatest log likelihood", "Its days", "Skipped by"]
    note = f"As smooth curves, the two differ by {smooth[0] - smooth[1]:.0f} in log likelihood."
    publish("papers.md", "latent", pd.DataFrame(rows, columns=columns), note)


PARTS = {part.__name__: part for part in (likelihoods, fits, latent)}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
