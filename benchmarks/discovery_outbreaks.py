"""Simulated outbreaks of known structure, for discovery.py. Each has a census of in_bed and a total."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import sickbay
from sickbay.engine.deterministic.trajectory import trajectory
from sickbay.jobs import stream

LATENT, HIDDEN, IMMUNITY = "a latent stage", "an infectious stage before the observed one", "initial immunity"
# The search's name for each, and the table's.
UNUSUAL = {
    "skipping E": "A skipped latent stage",
    "infection by in_bed": "A second infectious stage",
    "self-protection": "Self-protection",
    "reinfection": "Reinfection",
}


@dataclass
class Outbreak:
    """`features` are those that it has, by the search's names; `exponential` is about in_bed."""

    table: pd.DataFrame
    people: int
    total: int
    exponential: bool
    features: set[str]


def plain(index, columns):
    """S, perhaps E, a hidden infectious stage, and in_bed, which is exponential or gamma in turn.

    A third have initial immunity. With two columns, a convalescent stage follows and is counted too.
    """
    rng = stream(0, "discovery", index)
    people, stay, infectious = int(rng.integers(500, 3000)), rng.uniform(2.5, 5), rng.uniform(1, 2.5)
    exponential, latent, immune = index % 2 == 0, rng.random() < 0.5, rng.uniform(0.2, 0.4) * (index % 3 == 0)
    beta = rng.uniform(2, 5) / infectious / (1 - immune)
    laws = {"E": f"exponential({rng.uniform(0.5, 2)})"} if latent else {}
    laws["I"] = f"exponential({infectious})"
    laws["in_bed"] = f"exponential({stay})" if exponential else f"gamma({stay}, {rng.uniform(3, 10)})"
    if columns == 2:
        laws["convalescent"] = f"exponential({rng.uniform(1.5, 4)})"
    return _observed(_chain(laws, f"{beta} * I / N"), people, immune, _even(rng), set())


def varied(index, unusual=False):
    """What `plain` leaves out: other laws, hidden ones among them, an infectious in_bed, Poisson noise.

    With `unusual`, each also has one of the features that the search charges most for.
    """
    rng = stream(0, "varied discovery", index)
    people, stay, immune = int(rng.integers(1000, 6000)), rng.uniform(2.5, 5), rng.uniform(0.2, 0.4)
    immune *= rng.random() < 1 / 3
    extra = list(UNUSUAL)[index // 2 % len(UNUSUAL)] if unusual else ""

    def hidden_law(mean):
        return f"exponential({mean})" if rng.random() < 0.5 else f"gamma({mean}, {rng.uniform(2, 6)})"

    laws, infectious, force = {}, stay, "in_bed"
    if rng.random() < 0.5 or extra == "skipping E":
        laws["E"] = hidden_law(rng.uniform(0.5, 2))
    if rng.random() < 0.5 or extra == "infection by in_bed":
        infectious, force = rng.uniform(1, 2.5), "I"
        laws["I"] = hidden_law(infectious)
    others = [f"gamma({stay}, {rng.uniform(2, 10)})", f"weibull({stay}, {rng.uniform(1.5, 3)})"]
    others += [f"lognormal({stay}, {stay * rng.uniform(0.3, 0.6)})", f"fixed({stay})"]
    laws["in_bed"] = f"exponential({stay})" if index % 2 == 0 else str(rng.choice(others))
    if rng.random() < 0.5:
        laws["convalescent"] = hidden_law(rng.uniform(1.5, 4))
    if extra == "infection by in_bed":
        ratio = rng.uniform(0.3, 1)
        infectious, force = infectious + ratio * stay, f"(I + {ratio} * in_bed)"
    flows = _chain(laws, f"{rng.uniform(2, 5) / infectious / (1 - immune)} * {force} / N")
    if extra == "skipping E":
        latent = next(flow for ends, flow in flows.items() if ends.startswith("E"))
        latent |= {"after": f"fixed({rng.uniform(2, 4)})", "skip": rng.uniform(0.4, 0.8)}
    elif extra == "self-protection":
        flows["S -> P"] = {"rate": rng.uniform(0.01, 0.03)}
    elif extra == "reinfection":
        days, share = rng.uniform(10, 20), rng.uniform(0.4, 0.6)
        flows["R -> S"] = {"after": f"erlang({days}, 4)", "share": share}
        flows["R -> L"] = {"after": f"exponential({days})", "share": 1 - share}
    noise = _even(rng) if rng.random() < 0.5 else lambda curve: rng.poisson(curve.clip(0))
    return _observed(flows, people, immune, noise, {extra} - {""})


def _even(rng):
    """Normal noise of 2% of the peak, rounded and cut at zero."""
    return lambda curve: np.round(curve + rng.normal(0, 0.02 * curve.max(), len(curve))).clip(0)


def _chain(laws, force):
    stages = list(laws)
    onward = zip(stages, [*stages[1:], "R"], strict=True)
    return {f"S -> {stages[0]}": {"force": force}} | {f"{a} -> {b}": {"after": laws[a]} for a, b in onward}


def _observed(flows, people, immune, noise, extras):
    """The census runs from the first to the last day on which in_bed is above 3% of its peak."""
    stages = [ends.partition(" ")[0] for ends in flows]
    initial = {"S": "rest", stages[1]: {"count": 1, "entered_over": 1}}
    initial["L" if "R -> L" in flows else "R"] = immune * people
    course = trajectory(sickbay.Study(population=people, flows=flows, initial=initial).model, {}, None)
    above = np.flatnonzero(course.sizes["in_bed"] > 0.03 * course.sizes["in_bed"].max())
    table = pd.DataFrame({"day": range(above[-1] - above[0] + 1)})
    for name in (name for name in ("in_bed", "convalescent") if name in stages):
        table[name] = noise(course.sizes[name][above[0] : above[-1] + 1])
    has = {LATENT: "E" in stages, HIDDEN: "I" in stages, IMMUNITY: immune > 0}
    law = next(flow["after"] for ends, flow in flows.items() if ends.startswith("in_bed"))
    features = extras | {name for name, present in has.items() if present}
    return Outbreak(table, people, round(course.infected[-1]), law.startswith("exponential"), features)


DESIGNS = {
    "one": lambda index: plain(index, 1),
    "two": lambda index: plain(index, 2),
    "varied": varied,
    "unusual": lambda index: varied(index, unusual=True),
}
