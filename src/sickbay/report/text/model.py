"""What any verb says of a model: its flows, its reproduction numbers and the solver's doubts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from sickbay.data import Reciprocity
from sickbay.engine.compile import layout
from sickbay.model.graph import evaluate, is_steady, value_of
from sickbay.model.groups import differs
from sickbay.model.model import OUTSIDE, Flow, Model
from sickbay.model.reproduction import NoR0
from sickbay.report.text.wording import listed, number, percent
from sickbay.study.outline import Arrow, Reproduction, Routes

if TYPE_CHECKING:
    from sickbay.engine.deterministic.trajectory import Doubts

NO_R0 = {
    NoR0.NO_FORCE: "R0 is not derived, because no flow is marked as an infection with force.",
    NoR0.NO_INFECTIOUS: (
        "R0 is not derived, because no force rises in proportion to a compartment that the infected reach."
    ),
    NoR0.NOT_FINITE: (
        "R0 is not finite: an infectious compartment has no exit, or a force is infinitely steep at zero."
    ),
}
# By the status of a solve whose numbers can still be used.
STATUS_CAUTIONS = {
    layout.CAPPED: (
        "A compartment's forces and rates sum to over 1 in a step, so they were scaled down to move everyone."
    ),
    layout.UNENDED: (
        "The outbreak had not ended long after the data, so totals count only what had happened by then."
    ),
}


def arrows_of(model: Model, values: Mapping[str, float] | None) -> tuple[Arrow, ...]:
    """A result's key `flows`. Without `values` the labels give no numbers."""
    model = model.template
    return tuple(
        Arrow(flow.source, flow.target, flow.kind, _label(flow, values), flow.source in model.infectious)
        for flow in model.flows
    )


def _label(flow: Flow, values: Mapping[str, float] | None) -> str:
    if flow.kind == "force":
        return "infection"
    if flow.source.startswith(OUTSIDE):
        return "arrivals"
    if differs(*flow.nodes):
        return f"{flow.law.name if flow.law else 'rate'}\nby group"
    if flow.law is None:
        return f"rate {number(value_of(flow.rate, values), 2)}" if values and is_steady(flow.rate) else "rate"
    if not values:
        return flow.law.name
    share, skip = evaluate([flow.share, flow.skip], values)
    lines = [flow.law.name, f"{number(flow.law.mean(values), 2)} days"]
    if share < 1:
        lines.append(f"{percent(share)} go here")
    if skip > 0:
        lines.append(f"{percent(skip)} skip")
    return "\n".join(lines)


def reproduction_findings(facts: Reproduction) -> list[str]:
    return [reproduction_finding(facts), *r0_conditions(facts)]


def reproduction_finding(facts: Reproduction) -> str:
    """R0, the number at the start and the generation time."""
    if facts.missing:
        return NO_R0[facts.missing]
    sentence = f"R0 is {number(facts.r0)}"
    if abs(facts.r_start - facts.r0) > 0.03 * facts.r0:
        sentence += (
            " with nobody immune; among the people as they were at the start, one case infected "
            f"{number(facts.r_start)}"
        )
    sentence += "."
    if math.isfinite(facts.generation_time):
        sentence += f" The mean generation time is {number(facts.generation_time)} days."
    return sentence


def r0_conditions(facts: Reproduction) -> list[str]:
    """Who R0 counts as susceptible, and when it reads rates that vary. Say these wherever R0 is given."""
    if facts.missing:
        return []
    who = f"R0 counts those in {listed(facts.susceptible)} as susceptible"
    if facts.protected:
        who += f", and those who start in {listed(facts.protected)} as if they were too"
    sentences = [f"{who}."]
    for name, value in facts.perhaps_protected.items():
        sentences.append(
            f'If those in {name} are protected, as by a vaccine, write protected = ["{name}"] in the study: '
            f"with nobody protected R0 is {number(value)}."
        )
    if facts.unplaced:
        example = f'protected = {{ {facts.unplaced[0]} = "{facts.susceptible[0]}" }}'
        sentences.append(
            f"It leaves out those in {listed(facts.unplaced)}, whose group is not known. "
            f"To count them, write it in the study, as in {example}."
        )
    if facts.is_open:
        sentences.append(
            "The population is open: in the flows, N is the number present, and R0 is that of day 0."
        )
    if facts.groups_apart:
        sentences.append(
            "The groups never meet, since no force uses contacts() or total(); R0 is the highest group's."
        )
    if span := facts.over_time:
        sentences.append(
            f"Rates vary with time, and R0 reads them on model day 0. With each day's rates up to day "
            f"{span.days:,g} it runs from {number(span.lowest)} to {number(span.highest)}, "
            f"with a mean of {number(span.mean)}."
        )
    return sentences


def route_findings(routes: Routes | None) -> list[str]:
    if routes is None:
        return []
    shares = listed(f"{percent(share)} through {label}" for label, share in routes.shares.items())
    sentence = f"Of new infections, {shares}."
    if routes.overtaken_by:
        sentence += f" On model day {routes.day:g}, {routes.overtaken_by} overtakes {routes.first}."
    return [sentence]


def solver_cautions(doubts: Doubts) -> list[str]:
    cautions = []
    if doubts.unended_on is not None:
        cautions.append(f"The outbreak had not ended by day {doubts.unended_on:g}. Give `days` to run on.")
    if doubts.capped:
        cautions.append(STATUS_CAUTIONS[layout.CAPPED])
    if doubts.error == math.inf:
        cautions.append("The solution may be imprecise: halving the solver's step did not settle it.")
    elif doubts.error:
        cautions.append(f"The solution is imprecise: values may be off by up to {percent(doubts.error)}.")
    return cautions


def imbalance(reciprocity: Reciprocity) -> str:
    one, other = reciprocity.pair
    return (
        f"those in {one} have {number(reciprocity.forth)} contacts a day with {other}, who have "
        f"{number(reciprocity.back)} with them"
    )


def contact_cautions(factor: str, reciprocity: Reciprocity) -> list[str]:
    """What is doubtful about a factor's contact matrix. Say it wherever the matrix is used."""
    if reciprocity.holds:
        return []
    caution = f"The contacts by {factor} are not reciprocal: {imbalance(reciprocity)}. "
    if reciprocity.looks_transposed:
        caution += (
            "The matrix looks transposed, since it fits the sizes better the other way round. The row "
            "must be the person, and the column whom they meet: if it is not, write transpose = true in "
            f"[groups.{factor}]."
        )
    else:
        caution += f"To take the mean of the two sides, write reciprocal = true in [groups.{factor}]."
    return [caution]
