"""What `simulate` says."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from sickbay.methods.simulation.outcomes import BASELINE, NetworkFacts, Outcome
from sickbay.report.text.model import (
    contact_cautions,
    r0_conditions,
    reproduction_findings,
    route_findings,
    solver_cautions,
)
from sickbay.report.text.tables import TableWords
from sickbay.report.text.wording import counted, decimals, listed, number, percent
from sickbay.results.numbers import Words
from sickbay.results.simulate import SimulateNumbers

if TYPE_CHECKING:
    from sickbay.methods.simulation.stochastic import RunFacts
    from sickbay.methods.simulation.variants import SmoothFacts
    from sickbay.study.contacts import Network

TABLES = TableWords(
    headings={
        "major share": "Chance of a major outbreak",
        "duration": "Days it lasts",
        "peak day": "Day of peak",
        "width": "Days above half the peak",
        "5%": "90% of runs from",
        "95%": "To",
    },
    cells={"major share": percent, "attack rate": percent, "day infected": decimals(2)},
)
# Measles, the most infectious disease known, is usually put at 12 to 18.
ABSURD_R0 = 30
_TINY_R0 = 0.2
# Where so few infections make an outbreak major, the final sizes have no two humps to tell apart.
_FEW = 5
OF_MAJOR_OUTBREAKS = "For each scenario, the attack rate and all after it are means of the major outbreaks."
_METHODS = {"exact": "event by event", "chain binomial": "as chain binomials", "stepped": "in steps"}


def words(numbers: SimulateNumbers) -> Words:
    assert numbers.study is not None
    findings, warnings = list[str](), list[str]()
    for factor, contacts in numbers.study.contact_matrices.items():
        warnings += contact_cautions(factor, contacts.reciprocity)
    if smooth := numbers.smooth:
        findings += _smooth_findings(numbers, smooth, numbers.study.model.reinfects)
        warnings += [caution for doubts in smooth.doubts for caution in solver_cautions(doubts)]
        if trough := smooth.trough:
            warnings.append(
                f"The infected fall to {number(trough.people, 2)} of a person on day {trough.day:,g}, and a "
                "later wave grows from that. A real outbreak would have ended there, as `runs` will show; "
                "the later wave's timing is not to be trusted."
            )
    if facts := numbers.stochastic:
        findings += _run_findings(numbers, facts, bool(numbers.study.model.infections))
        warnings += _run_warnings(numbers, facts, bool(numbers.study.model.infections))
        if numbers.network and facts.network:
            findings.append(_network_finding(numbers.network))
            warnings += _network_warnings(numbers.network, facts.network)
        if numbers.line_list is not None:
            cases = len(numbers.line_list)
            findings.append(
                f"The simulated line list is of run {numbers.listed_run}, with {cases:,} infections."
            )
        if numbers.scenarios:
            findings.append(OF_MAJOR_OUTBREAKS)
    return Words(numbers.study.title, findings, warnings)


def _by_population(outcome: Outcome) -> str:
    """Populations may be of different species, so they are not added up."""
    return listed(
        f"{number(each.infected, 4)} among the {number(each.people, 4)} of {listed(each.susceptible)}"
        for each in outcome.populations[:10]
    )


def _divisions(outcome: SimulateNumbers) -> Iterator[str]:
    assert outcome.study is not None
    mean = "On average over all runs, " if outcome.runs else ""
    if outcome.groups and len(outcome.groups) > 1:
        rates = {label: group.attack_rate for label, group in outcome.groups.items() if group.people}
        repeats = outcome.study.model.reinfects
        worded = number if repeats else percent
        if len(rates) <= 6:
            shares = listed(f"{worded(rate)} in {label}" for label, rate in rates.items())
        else:
            low, high = min(rates, key=rates.__getitem__), max(rates, key=rates.__getitem__)
            shares = f"from {worded(rates[low])} in {low} to {worded(rates[high])} in {high}"
        if rates and not any(map(math.isnan, rates.values())):
            what = "the infections a person, repeats included, are" if repeats else "the share infected is"
            yield f"{mean}{'b' if mean else 'B'}y group, {what} {shares}."
    if turnover := outcome.turnover:
        people, arrived, departed, present = (number(n, 4) for n in vars(turnover).values())
        sentence = (
            f"There were {people} people on day 0, and {arrived} more arrived{' on average' if mean else ''}."
        )
        if turnover.departed:
            sentence += f" After {departed} departures, {present} are present."
        yield sentence


def _smooth_findings(numbers: SimulateNumbers, facts: SmoothFacts, reinfects: bool) -> Iterator[str]:
    by_day, infected = f"By day {numbers.time[-1]:g}", number(numbers.infected, 4)
    if len(numbers.populations) > 1:
        repeats = ", repeats included" if reinfects else ""
        yield f"{by_day}, the infections come to {_by_population(numbers)}{repeats}."
    elif reinfects:
        yield f"{by_day}, there have been {infected} infections, repeats included."
    elif turnover := numbers.turnover:
        share = percent(numbers.infected / (turnover.people + turnover.arrived))
        yield f"{by_day}, {infected} people have been infected: {share} of all who were there or arrived."
    else:
        share = percent(numbers.infected / sum(sizes[0] for sizes in numbers.compartments.values()))
        yield f"{by_day}, {infected} people have been infected: {share} of the population."
    yield from _divisions(numbers)
    yield from reproduction_findings(facts.reproduction)
    if len(numbers.populations) == 1:
        yield from route_findings(facts.routes)
    for name, other in list(numbers.scenarios.items())[:10]:
        if len(other.populations) > 1:
            yield f"Under {name}, the infections come to {_by_population(other)}."
        else:
            change = _difference(other.infected - numbers.infected)
            yield f"Under {name}, {number(other.infected, 4)} are infected: {change}."


def _difference(people: float) -> str:
    size = round(abs(people), 2)
    return f"{number(size)} {'more' if people > 0 else 'fewer'}" if size else "no change"


def _run_findings(numbers: SimulateNumbers, facts: RunFacts, infects: bool) -> Iterator[str]:
    assert numbers.outbreaks and numbers.method
    yield f"Simulated {counted(numbers.outbreaks['all'].runs, 'run')}, {_METHODS[numbers.method]}."
    if infects:
        yield from _size_findings(numbers, facts)
    if len(numbers.populations) > 1:
        yield (
            f"On average over all runs, the infections come to {_by_population(numbers)}. "
            "The other sizes add these together."
        )
    yield from _divisions(numbers)
    if facts.network is not None and math.isfinite(numbers.r0):
        yield f"The implied R0 is {number(numbers.r0)}, for a case with an average number of contacts."
        yield from r0_conditions(facts.reproduction)
    else:
        yield from reproduction_findings(facts.reproduction)


def _size_findings(numbers: SimulateNumbers, facts: RunFacts) -> Iterator[str]:
    assert numbers.outbreaks and numbers.major_share_interval and numbers.major_threshold is not None
    by_day, seeds = "" if facts.days is None else f" by day {facts.days:g}", facts.seeds[BASELINE]
    major, minor, every = (numbers.outbreaks[kind] for kind in ("major", "minor", "all"))
    is_tiny = numbers.major_threshold - seeds < _FEW
    if is_tiny and seeds and numbers.no_spread_share is not None:
        first = "case" if seeds <= 1 else "cases"
        yield f"In {numbers.no_spread_share:.1%} of runs, the first {first} infected nobody{by_day}."
    if is_tiny and every.infected:
        size = every.infected
        yield (
            f"Counting the first cases, runs infected {number(size.mean)} on average{by_day}, and nine in "
            f"ten infected {size.lower:,.0f} to {size.upper:,.0f}. So few people give no clear line between "
            "minor and major outbreaks: the tables draw it above "
            f"{counted(int(numbers.major_threshold), 'infection')}."
        )
        return
    low, high = numbers.major_share_interval
    several = len(numbers.populations) > 1
    yield (
        f"{percent(numbers.major_share or 0)} became major outbreaks{by_day}, infecting more than "
        f"{int(numbers.major_threshold):,}{'' if several else ' people'} "
        f"(95% interval for that chance: {low:.1%} to {high:.1%})."
    )
    if major.infected and major.attack_rate:
        share = "" if several else f", {percent(major.attack_rate.mean)} of the population"
        spread = f"; nine in ten infected {major.infected.lower:,.0f} to {major.infected.upper:,.0f}"
        spread = spread if major.runs >= 10 else ""
        yield f"Major outbreaks infected {number(major.infected.mean)} on average{share}{spread}."
    if minor.infected:
        yield f"Minor outbreaks infected {number(minor.infected.mean)} on average."


def _run_warnings(numbers: SimulateNumbers, facts: RunFacts, infects: bool) -> Iterator[str]:
    """Each kind of warning is given once, for the first variant that earns it."""
    outcomes = {BASELINE: numbers, **numbers.scenarios}
    where = {name: "" if name == BASELINE else f" under {name}" for name in outcomes}
    if numbers.method == "stepped":
        yield (
            f"This is a time-stepped approximation, {facts.steps_a_day} steps a day; "
            "`method='exact'` draws each event."
        )
    doubts = (_r0_warning(where[name], outcome.r0, numbers.network) for name, outcome in outcomes.items())
    if doubt := next(filter(None, doubts), ""):
        yield doubt
    if name := next((name for name, seeds in facts.seeds.items() if 0 < seeds < 1), ""):
        yield (
            f"The study starts with {number(facts.seeds[name])} of an infected person{where[name]}. "
            "Each run starts with one, so outbreaks come earlier than on the deterministic curve."
        )
    if infects and not facts.seeds[BASELINE] and not numbers.infected:
        yield "Nobody is infected on day 0, so nothing spreads. Add a first case under [initial]."
    if name := next((name for name, share in facts.still_ill.items() if share), ""):
        yield (
            f"In {percent(facts.still_ill[name])} of runs{where[name]}, people were still ill on day "
            f"{facts.limit:,g}. Sizes and durations count up to then; `days` sets that day."
        )


def _r0_warning(where: str, r0: float, network: NetworkFacts | None) -> str:
    """A rate in the wrong units shows in the R0 that it implies."""
    per_edge = network is not None and network.per_edge
    if r0 > ABSURD_R0:
        cause = "`per_edge` applies the whole rate to each contact; without it the rate is shared among them."
        cause = cause if per_edge else "Check the force's units: a rate for all contacts together needs / N."
        return f"The implied R0 of {number(r0)}{where} is absurd: measles has under 20. {cause}"
    if network is not None and 0 < r0 < _TINY_R0:
        cause = (
            "Check the rate and the weights' units."
            if per_edge
            else "If the rate is for one edge, add `per_edge`."
        )
        return f"The implied R0{where} is only {number(r0)}. {cause}"
    return ""


def _network_finding(network: NetworkFacts) -> str:
    layers = listed(
        f"{layer.name} ({layer.edges:,}{' weighted' if layer.weighted else ''}"
        f"{' directed' if layer.directed else ''} edges, {number(layer.mean_degree)} contacts a person)"
        for layer in network.layers
    )
    units = "applies in full to every edge" if network.per_edge else "is shared among contacts"
    return f"{network.people:,} people meet through {layers}. The force {units}."


def _network_warnings(facts: NetworkFacts, network: Network) -> Iterator[str]:
    yield from network.notes
    for layer in facts.layers:
        counts = {
            "self-loops dropped": layer.self_loops,
            "edges of weight 0 dropped": layer.weightless,
            "repeated edges merged": layer.repeated,
            "people in no group": layer.in_no_group,
        }
        if tidied := [f"{what}: {count:,}" for what, count in counts.items() if count]:
            yield f"In {layer.name}, {'; '.join(tidied)}."
    if facts.isolated:
        sentence = f"Isolated people, who have no contact: {facts.isolated:,}. They count in the population."
        if 0 < (named := len(network.labels)) < network.people:
            sentence += (
                f" The network names only {named:,} people; `overrides={{'N': {named}}}` leaves out the rest."
            )
        yield sentence
