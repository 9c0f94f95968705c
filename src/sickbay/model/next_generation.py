"""The next-generation matrix of any model, as expressions of its parameters.

Entry (i, j) is the number of infections entering compartment i that one infection entering compartment j
causes while infections are rare. With a `discount` it is the Laplace transform of those infections' times,
from which come the mean generation time and the growth rate. The construction is that of Diekmann,
Heesterbeek and Roberts (2010), with each stage's mean time taken from its duration law.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping

from sickbay.model.derivatives import directional
from sickbay.model.disease_free import State, all_susceptible
from sickbay.model.graph import ONE, ZERO, Node, apply, as_node, maximum, substitute, total, variable
from sickbay.model.laws import Law
from sickbay.model.model import Model, size

# A law in discrete time is summed over this many steps; whatever lasts longer is lumped at the end.
_DISCRETE_STEPS = 200
CASES = variable("cases")


def entry_points(model: Model) -> list[str]:
    return [c for c in model.infected if any(flow.target == c for flow in model.infections)]


def transmission(model: Model, state: State, infectious: Mapping[str, Node]) -> dict[str, Node]:
    """Infections entering each entry point, a day or a step, with so many people `infectious`."""
    direction = {size(c): people for c, people in infectious.items()}
    gradients = directional([flow.rate for flow in model.infections], direction)
    terms = substitute((size(f.source) * g for f, g in zip(model.infections, gradients, strict=True)), state)
    entering = dict.fromkeys(entry_points(model), ZERO)
    for flow, term in zip(model.infections, terms, strict=True):
        if flow.target in entering:
            entering[flow.target] += term
    return entering


def transmission_rate(model: Model) -> Node:
    """A bound on the infections a day, or a step, that one infectious person causes among the susceptible."""
    template, groups = model.template, model.groups
    state, people = all_susceptible(template), template.population if template is not model else ONE
    rates = (transmission(template, state, {c: people}) for c in template.infectious)
    rate = total(term for entering in rates for term in entering.values()) / people
    return functools.reduce(maximum, groups.members([rate])[0]) if groups and template is not model else rate


def next_generation(model: Model, state: State, discount: Node = ZERO) -> list[list[Node]]:
    """For a template, an entry gives the infections in each group that CASES in each group cause."""
    entries = entry_points(model)
    # visits[c] says how many enter c: its terms are other compartments' entrants, or new infections.
    visits: dict[str, dict[str | int, Node]] = {c: {} for c in model.infected}
    for j, entry in enumerate(entries):
        visits[entry][j] = ONE
    stays = {}
    for compartment in model.infected:
        stays[compartment], onward = _passage(model, compartment, state, discount)
        for target, share in onward:
            if target in visits:
                visits[target][compartment] = visits[target].get(compartment, ZERO) + share
    for compartment, terms in visits.items():
        escape = 1 - terms.pop(compartment, ZERO)
        terms.update({term: weight / escape for term, weight in terms.items()})
        for other in visits.values():
            if compartment in other:
                through = other.pop(compartment)
                other.update(
                    {term: other.get(term, ZERO) + through * weight for term, weight in terms.items()}
                )
    cases = CASES if model.copies > 1 else ONE
    columns = [
        transmission(model, state, {c: stays[c] * visits[c].get(j, ZERO) * cases for c in model.infectious})
        for j in range(len(entries))
    ]
    return [[column[entry] for column in columns] for entry in entries]


def _passage(
    model: Model, compartment: str, state: State, discount: Node
) -> tuple[Node, list[tuple[str, Node]]]:
    """An entrant's discounted time in a compartment, and discounted probability of each exit."""
    untimed, timed = model.exits(compartment, timed=False), model.exits(compartment, timed=True)
    rates = substitute([flow.rate for flow in untimed], state)
    # In discrete time whatever a person does during a step shows one step later.
    lag = apply("exp", -discount * model.step) if model.step else ONE
    loss = 1 - (1 - total(rates)) * lag if model.step else total(rates) + discount
    stay, onward = ZERO if timed else 1 / loss, []
    for flow in timed:
        assert flow.law is not None
        share, skip = substitute([flow.share, flow.skip], state)
        days = share * (1 - skip) * _stay(flow.law, loss)
        stay += days
        onward.append((flow.target, share - loss * days))
    return stay * lag, onward + [
        (flow.target, rate * stay * lag) for flow, rate in zip(untimed, rates, strict=True)
    ]


def _stay(law: Law, loss: Node) -> Node:
    """Mean days, or steps, under a law, if people are also lost at the rate, or by the share, `loss`."""
    if loss is ZERO:
        return law.average() / (law.step or 1)
    if law.step is None:
        return law.mean_stay(loss)
    kept = 1 - loss
    if law.sub_stages():
        moving = law.sub_stages() * law.step / law.average()
        each = 1 / (1 - (1 - moving) * kept)
        return total(each * (moving * kept * each) ** stage for stage in range(law.sub_stages()))
    stay = law.integrated_survival(as_node(_DISCRETE_STEPS * law.step))
    for age in reversed(range(_DISCRETE_STEPS)):
        stay = (
            law.integrated_survival(as_node(age * law.step))
            - law.integrated_survival(as_node((age + 1) * law.step))
            + kept * stay
        )
    return stay / law.step
