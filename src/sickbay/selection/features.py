"""The ways in which a candidate can differ from a study, and where a study leaves room for each.

To add one, subclass `Feature`, yield it from one of the functions that `features_of` calls, and give its
`kind` a label in `report/text/discover.py`. To have the search try a law, add it to `TRIED_LAWS`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

from sickbay.model.draft import Call, Draft, Formula, Occupants, Transition
from sickbay.model.graph import Node, is_steady, names
from sickbay.model.model import Model
from sickbay.selection.ranges import KINDS, Assumptions, Range
from sickbay.study.observations import Observations
from sickbay.study.study import Study

NO, YES = "no", "yes"
# Penalties on top of AICc, as -2 log of prior odds: about 1 to 3, 1 to 7 and 1 to 55. AICc alone counts only
# parameters. It would let some one of a dozen features win by chance, or an odd mechanism stand in for a
# plain one with as many parameters.
STAGE, ORDINARY, UNUSUAL = 2.0, 4.0, 8.0
_EARLY_DAYS = 1.0
_CLOSED_COMMUNITY = 10_000


@dataclass(frozen=True)
class TriedLaw:
    """A law of a mean and perhaps a `second` kind of parameter, which is `relative` if a share of the mean.

    Laws of two parameters differ little, so an unusual one is tried only where another has done well.
    """

    penalty: float
    second: str = ""
    usual: Range | None = None
    relative: bool = False


TRIED_LAWS = {
    "exponential": TriedLaw(0.0),
    # A fixed time is gamma with its shape at the limit, so it also pays what AIC would charge for that shape.
    "fixed": TriedLaw(ORDINARY + 2),
    "gamma": TriedLaw(ORDINARY, "shape"),
    "lognormal": TriedLaw(UNUSUAL, "spread", relative=True),
    # Its least shape is as peaked as gamma's least.
    "weibull": TriedLaw(UNUSUAL, "shape", Range(1.25, 2.0, 15.0)),
}


@dataclass(frozen=True)
class Feature:
    """`subject` is the compartment or series concerned, and `given` the option that the study has.

    `only` holds the options that what the user has stated leaves open, if that is not all of them.
    """

    subject: str
    given: str
    assumptions: Assumptions = field(kw_only=True, repr=False)
    only: tuple[str, ...] = field(default=(), kw_only=True)
    kind: ClassVar[str]
    # Whether a list of the stages already shows it.
    of_a_stage: ClassVar[bool] = False
    charge: ClassVar[float] = UNUSUAL

    @property
    def id(self) -> str:
        return f"{self.kind}:{self.subject}"

    def options(self, current: str) -> tuple[str, ...]:
        """The options one move away from `current`."""
        return (NO, YES)

    def settled(self, option: str) -> str:
        """`option`, unless the user has ruled it out."""
        return option if not self.only or option in self.only else self.only[0]

    def needed_by(self, *stated: str, absent: float = 0.0) -> Feature:
        """This feature, which must stay if the user says that one of its parameters is not `absent`."""
        kept = tuple(option for option in self.options(self.given) if option != NO)
        return replace(self, only=kept) if self.assumptions.rules_out(absent, *stated) else self

    def penalty(self, option: str) -> float:
        """What the study has is free, and so is doing without it."""
        return self.charge if self.given == NO != option and not self.only else 0.0

    def applies(self, draft: Draft) -> bool:
        return True

    def edit(self, draft: Draft, option: str) -> None:
        """Called for every option, `given` included."""
        if option != self.given:
            (self.add if option == YES else self.drop)(draft)

    def add(self, draft: Draft) -> None:
        raise NotImplementedError

    def drop(self, draft: Draft) -> None:
        raise NotImplementedError

    def estimate(self, draft: Draft, name: str, kind: str, usual: Range | None = None) -> Formula:
        return draft.estimate(name, self.assumptions.estimate(kind, name, usual))


class LatentStage(Feature):
    """The search's skeleton always holds the stage, so the option "no" removes it."""

    kind, of_a_stage = "latent_stage", True

    def penalty(self, option: str) -> float:
        return STAGE * (option == YES)

    def edit(self, draft: Draft, option: str) -> None:
        if option == NO:
            draft.remove(self.subject)


class HiddenStage(LatentStage):
    """An infectious stage before the first one that is counted."""

    kind = "hidden_stage"


@dataclass(frozen=True)
class OfChain(Feature):
    stages: tuple[str, ...] = ()

    def first_infectious(self, draft: Draft) -> str:
        return next(stage for stage in self.stages if stage in draft.in_forces)


class Infectious(OfChain):
    """A later stage infects too, at some ratio to the first infectious one."""

    kind, of_a_stage = "infectious", True

    def applies(self, draft: Draft) -> bool:
        return draft.exit_of(self.subject) is not None and self.subject not in draft.in_forces

    def add(self, draft: Draft) -> None:
        first = self.first_infectious(draft)
        ratio = self.estimate(draft, f"{self.subject}_infectivity", "infectivity")
        draft.substitute_in_forces({first: Formula(first) + ratio * self.subject})


class StageLaw(Feature):
    kind, of_a_stage = "law", True

    def options(self, current: str) -> tuple[str, ...]:
        usual = [name for name, law in TRIED_LAWS.items() if law.penalty < UNUSUAL]
        has_two = current in TRIED_LAWS and TRIED_LAWS[current].second
        return tuple(dict.fromkeys([*usual, self.given, *(TRIED_LAWS if has_two else ())]))

    def penalty(self, option: str) -> float:
        return 0.0 if option == self.given else TRIED_LAWS[option].penalty

    def applies(self, draft: Draft) -> bool:
        return draft.exit_of(self.subject) is not None

    def edit(self, draft: Draft, option: str) -> None:
        ends = draft.exit_of(self.subject)
        if option == self.given or ends is None:
            return
        old, law = draft.flows[ends].after, TRIED_LAWS[option]
        assert old is not None
        args = [self.estimate(draft, f"{self.subject}_days", "stage") if old.name == "table" else old.args[0]]
        if law.second:
            second = self.estimate(draft, f"{self.subject}_{law.second}", law.second, law.usual)
            args.append(args[0] * second if law.relative else second)
        draft.change(ends, after=Call(option, tuple(args)))


class Skip(Feature):
    kind, of_a_stage = "skip", True

    def applies(self, draft: Draft) -> bool:
        return draft.exit_of(self.subject) is not None

    def edit(self, draft: Draft, option: str) -> None:
        ends = draft.exit_of(self.subject)
        if ends and option == NO:
            draft.change(ends, skip=None)
        elif ends and self.given == NO:
            draft.change(ends, skip=self.estimate(draft, f"{self.subject}_skip", "skip"))


class Immunity(Feature):
    """The subject is where the immune start."""

    kind, charge = "immunity", ORDINARY

    def add(self, draft: Draft) -> None:
        draft.initial[self.subject] = Occupants(self.estimate(draft, "immune_share", "immune") * "N")

    def drop(self, draft: Draft) -> None:
        del draft.initial[self.subject]


@dataclass(frozen=True)
class Protection(Feature):
    """The susceptible subject moves to `protected`, where it is safe fully or in part."""

    protected: str = "P"
    kind = "protection"

    def options(self, current: str) -> tuple[str, ...]:
        return (NO, "full", "partial")

    def edit(self, draft: Draft, option: str) -> None:
        (_, target), force = next(item for item in draft.forces.items() if item[0][0] == self.subject)
        if option == NO:
            draft.flows.pop((self.subject, self.protected), None)
        elif self.given == NO:
            rate = self.estimate(draft, "protection", "protection")
            draft.flows[self.subject, self.protected] = Transition(rate=rate)
        if option != "partial":
            draft.flows.pop((self.protected, target), None)
        elif self.given != "partial":
            draft.flows[self.protected, target] = Transition(
                force=self.estimate(draft, "leak", "leak") * force
            )


class Quarantine(OfChain):
    """The first infectious stage also loses people, at a constant rate, to the subject."""

    kind = "quarantine"

    def add(self, draft: Draft) -> None:
        rate = self.estimate(draft, "quarantine", "quarantine")
        draft.flows[self.first_infectious(draft), self.subject] = Transition(rate=rate)

    def drop(self, draft: Draft) -> None:
        draft.flows = {ends: flow for ends, flow in draft.flows.items() if self.subject not in ends}


class Reinfection(OfChain):
    """A share of the recovered return to the susceptible subject after a while; the others stay immune."""

    kind = "reinfection"

    def add(self, draft: Draft) -> None:
        last, recovered = self.stages[-2:]
        if not any(ends[1] == recovered for ends in draft.flows):
            draft.flows[last, recovered] = Transition(after=Call.of("fixed", 0))
        lasting, share = draft.unused("L"), self.estimate(draft, "unprotected", "unprotected")
        days = self.estimate(draft, "immunity_days", "immunity_days")
        draft.flows[recovered, self.subject] = Transition(after=Call.of("erlang", days, 4), share=share)
        draft.flows[recovered, lasting] = Transition(
            after=Call.of("exponential", days), share=Formula(1) - share
        )
        if recovered in draft.initial:
            draft.initial[lasting] = draft.initial.pop(recovered)

    def drop(self, draft: Draft) -> None:
        draft.flows = {ends: flow for ends, flow in draft.flows.items() if ends[0] != self.stages[-1]}


@dataclass(frozen=True)
class Change(Feature):
    """Transmission changes on an unknown day within `days` of the `first_day`, over `length` days."""

    days: Range = KINDS["change_days"]
    length: float = 1.0
    first_day: Formula = Formula(0)  # noqa: RUF009
    kind = "change"

    def add(self, draft: Draft) -> None:
        day = self.estimate(draft, "change_day", "change_day", self.days)
        add_change(
            draft,
            "change",
            self.assumptions,
            self.first_day + day,
            fixed(draft, "change_length", self.length),
        )


def fixed(draft: Draft, name: str, value: float) -> Formula:
    """A number as a parameter, so that the compiled code holds nothing of the data and can be used again."""
    draft.parameters[name := draft.unused(name)] = value
    return Formula(name)


def add_change(draft: Draft, name: str, assumptions: Assumptions, day: Formula, length: Formula) -> None:
    """Multiply every force by the parameter `name`, in a smooth step that starts on the model's `day`."""
    ratio = draft.estimate(name, assumptions.estimate("change", name))
    elapsed = (Formula("t") - day) / length
    done = draft.define(f"{name}_done", Formula(f"min(max({elapsed}, 0), 1)"))
    step = Formula(f"1 - (1 - {ratio}) * {done} * {done} * (3 - 2 * {done})")
    draft.scale_forces(draft.define(f"{name}_now", step))


class Unseen(Feature):
    """Only a share of the infected appear in any series or total."""

    kind, charge = "unseen", ORDINARY

    def add(self, draft: Draft) -> None:
        # A school's sick bay sees most of its cases, where a city's hospital may see one in a thousand.
        is_small = float(draft.population.written) <= _CLOSED_COMMUNITY
        usual = replace(KINDS["reported"], prior="beta(1.5, 1)") if is_small else None
        share = self.estimate(draft, "reported_share", "reported", usual)
        for measures in (draft.observe, draft.totals):
            measures |= {
                name: replace(measure, model=share * measure.model) for name, measure in measures.items()
            }


class Reporting(Feature):
    kind, charge = "reporting", ORDINARY

    def add(self, draft: Draft) -> None:
        series, share = draft.observe[self.subject], self.estimate(draft, "reported_share", "reported")
        draft.observe[self.subject] = replace(series, model=share * series.model)


@dataclass(frozen=True)
class Background(Feature):
    """Reports that do not come from the outbreak, up to `most` a row."""

    most: float = 1.0
    kind, charge = "background", ORDINARY

    def add(self, draft: Draft) -> None:
        series, usual = draft.observe[self.subject], Range(self.most / 1e4, self.most / 20, self.most)
        level = self.estimate(draft, f"{series.model.mentions[-1].name}_background", "background", usual)
        draft.observe[self.subject] = replace(series, model=series.model + level)


class Trim(Feature):
    """Not a choice: a last stage that infects nobody and is not counted has no duration to estimate."""

    kind = "trim"

    def options(self, current: str) -> tuple[str, ...]:
        return ()

    def edit(self, draft: Draft, option: str) -> None:
        if (ends := draft.exit_of(self.subject)) and self.subject not in draft.in_forces:
            del draft.flows[ends]


def chain_of(model: Model, draft: Draft) -> list[str]:
    """The compartments from infection to recovery, if every infection follows one path. Else nothing.

    A stage that is left at a constant rate alone is rewritten with the exponential law that it has.
    """
    chain = list({flow.target for flow in model.infections})
    if len(chain) != 1 or not model.infectious:
        return []
    while True:
        timed, untimed = model.exits(chain[-1], timed=True), model.exits(chain[-1], timed=False)
        untimed = [flow for flow in untimed if flow.target in model.present]
        if not timed and len(untimed) == 1 and untimed[0].kind == "rate" and is_steady(untimed[0].rate):
            timed, ends = untimed, (chain[-1], untimed[0].target)
            mean = Formula(f"{model.step or 1:g}") / (draft.flows[ends].rate or 0)
            draft.flows[ends] = Transition(after=Call.of("exponential", mean))
        if len(timed) != 1 or timed[0].target in [*chain, *(flow.source for flow in model.infections)]:
            return chain if set(model.infectious) & set(chain[:-1]) else []
        chain.append(timed[0].target)


@dataclass(frozen=True, eq=False)
class Site:
    """The study around which features are offered. Optional stages are put into its `draft` and `chain`.

    If it was built `of_table`, a last stage is dropped wherever the data cannot see its duration.
    """

    study: Study
    observations: Observations
    draft: Draft
    chain: list[str]
    assumptions: Assumptions
    of_table: bool = False
    isolated: Collection[str] = ()

    @property
    def has_census(self) -> bool:
        return bool(names("size", *(observed.expression for observed in self.study.observed)))

    def read_in(self, *expressions: Node) -> set[str]:
        """The compartments that these expressions count."""
        return {name for kind in ("size", "new", "ever") for name in names(kind, *expressions)}

    def duration_names(self, stage: str) -> set[str]:
        """The parameters of a stage's mean."""
        law = self.draft.flows[ends].after if (ends := self.draft.exit_of(stage)) else None
        return law.args[0].names if law else set()


def features_of(site: Site) -> tuple[Feature, ...]:
    """In the order in which they edit a draft."""
    stages = list(_stages(site)) if site.chain else []
    latent = [feature.subject for feature in stages if type(feature) is LatentStage]
    return (*stages, *_laws(site, latent), *(_population(site) if site.chain else ()), *_reports(site))


def _stages(site: Site) -> Iterator[Feature]:
    model, draft, chain, known = site.study.model, site.draft, site.chain, site.assumptions
    series = [observed.expression for observed in site.study.observed if not observed.is_total]
    seen, rates = site.read_in(*series), [flow.rate for flow in model.flows if flow.kind == "rate"]
    bound = seen | set(names("size", *model.defined.values(), *rates))

    def removable(stage: str) -> bool:
        return stage not in bound and not model.exits(stage, timed=False) and stage in chain[:-2]

    def put(name: str, kind: str, before: str) -> str:
        stage = draft.unused(name)
        mean = draft.estimate(f"{stage}_days", known.estimate(kind, f"{stage}_days"))
        draft.insert(stage, before, Call.of("exponential", mean))
        chain.insert(chain.index(before), stage)
        return stage

    first, hidden, latent = next(stage for stage in chain if stage in model.infectious), None, None
    if len(model.infectious) == 1 and first in seen:
        hidden = HiddenStage(put("A", "infectious", first), NO, assumptions=known)
        draft.substitute_in_forces({first: hidden.subject})
        if first in draft.initial and draft.initial.keys().isdisjoint(chain[: chain.index(first)]):
            # The first cases must still be able to infect. Removing the stage hands them back.
            draft.initial[hidden.subject] = draft.initial.pop(first)
    elif len(model.infectious) == 1 and removable(first):
        hidden = HiddenStage(first, YES, assumptions=known)
    if chain[0] in model.infectious or chain[0] not in model.compartments:
        latent = LatentStage(put("E", "latent", chain[0]), NO, assumptions=known)
    elif removable(chain[0]):
        latent = LatentStage(chain[0], YES, assumptions=known)

    disease = known.knowledge.disease
    if latent:
        stated = ("latent", "incubation", *site.duration_names(latent.subject))
        yield replace(latent, only=(YES,)) if disease.incubation else latent.needed_by(*stated)
    if hidden:
        # New cases are counted at onset, which starts the infectious stage unless that comes well before.
        early = (disease.presymptomatic or 0) > (0 if site.has_census else _EARLY_DAYS)
        needed = early or chain[chain.index(hidden.subject) + 1] in site.isolated
        stated = (
            ("infectious", *site.duration_names(hidden.subject))
            if site.has_census or not site.of_table
            else ()
        )
        yield replace(hidden, only=(YES,)) if needed else hidden.needed_by(*stated)
    trimmed = site.of_table and chain[-2] not in names("size", *series)
    for stage in chain[chain.index(first) : -2 if trimmed and len(series) > 1 else -1]:
        feature = Infectious(stage, NO, tuple(chain), assumptions=known)
        yield (
            replace(feature, only=(NO,))
            if stage in site.isolated
            else feature.needed_by(f"{stage}_infectivity")
        )
    if trimmed:
        yield Trim(chain[-2], NO, assumptions=known)


def _laws(site: Site, latent: Collection[str]) -> Iterator[Feature]:
    known, sized = site.assumptions, names("size", *(o.expression for o in site.study.observed))
    timed = [(source, flow) for (source, _), flow in site.draft.flows.items() if flow.after]
    sources = [*(source for source, _ in timed), *(flow.source for flow in site.study.model.infections)]
    for stage, flow in timed:
        if flow.after is None or sources.count(stage) > 1:
            continue
        yield StageLaw(stage, flow.after.name, assumptions=known)
        if flow.skip or stage in latent or (stage in sized and len(site.chain) > 2):
            skip = Skip(stage, YES if flow.skip else NO, assumptions=known)
            # Skipping a stage would escape what is stated of its length, just as dropping it would.
            stated = [*site.duration_names(stage), *(["latent"] if stage in latent else [])]
            is_bound = not flow.skip and known.rules_out(0, *stated)
            wanted = skip.needed_by(f"{stage}_skip", *(flow.skip.names if flow.skip else ()))
            yield replace(skip, only=(NO,)) if is_bound and not wanted.only else wanted


def _population(site: Site) -> Iterator[Feature]:
    """Immunity, protection, quarantine, reinfection and a change, as far as the study leaves room."""
    model, draft, chain, known = site.study.model, site.draft, tuple(site.chain), site.assumptions
    rest = [compartment for compartment, start in draft.initial.items() if start.is_rest]
    sources = [flow.source for flow in model.infections]
    expressions = [*(o.expression for o in site.study.observed), *(flow.rate for flow in model.flows)]
    measured = site.read_in(*expressions, *model.defined.values())
    susceptible, recovered = rest[0] if rest and rest[0] in sources else sources[0], chain[-1]
    taken = {*measured, *model.initial}

    immune = set(names("parameter", model.count(recovered))) & set(model.estimated)
    if rest == [susceptible] and (recovered not in taken or immune):
        feature = Immunity(recovered, YES if immune else NO, assumptions=known)
        yield feature.needed_by("immune", "immune_share", *immune)
    hiding = [flow.target for flow in model.exits(susceptible, timed=False) if flow.kind == "rate"]
    hiding = [compartment for compartment in hiding if compartment in model.present]
    if not hiding:
        yield Protection(susceptible, NO, draft.unused("P"), assumptions=known).needed_by("protection")
    elif hiding[0] not in taken and all(f.kind == "force" for f in model.flows if f.source == hiding[0]):
        yield Protection(
            susceptible, "partial" if hiding[0] in sources else "full", hiding[0], assumptions=known
        )
    apart = [f.target for c in model.infectious for f in model.exits(c, timed=False) if f.target not in chain]
    apart = [compartment for compartment in apart if compartment in model.present]
    if not apart:
        yield Quarantine(draft.unused("Q"), NO, chain, assumptions=known).needed_by("quarantine")
    elif apart[0] not in taken:
        yield Quarantine(apart[0], YES, chain, assumptions=known)
    onward = {flow.target for flow in model.flows if flow.source == recovered}
    if recovered not in measured and onward <= {susceptible}:
        yield Reinfection(susceptible, YES if onward else NO, chain, assumptions=known)
    first = site.observations.series[0]
    if not first.observed.is_total and (last := float(first.day[-1])) > 0:
        days = Range(
            0.0,
            0.8 * float(first.day[first.values.argmax()]),
            last,
            f"normal({last / 2:g}, {last / 2:g})",
            (0.0, last),
        )
        length = max(site.observations.calendar.spacing, round(last / 20), 2.0)
        start = site.study.first_day
        first_day = Formula(start.value) if start.op == "constant" else draft.first_day or Formula(0)
        yield Change("", NO, days, length, first_day, assumptions=known).needed_by("change_day")


def _reports(site: Site) -> Iterator[Feature]:
    """Infections that go uncounted, and a background to a series of entries into one stage."""
    known, stated = site.assumptions, ("reported", "reported_share")
    # Beside a census, uncounted infections draw nearly the curves that immunity does: only priors part them.
    unseen = Unseen("", NO, assumptions=known).needed_by(*stated, absent=1)
    if has_unseen := bool(site.of_table and site.has_census and (known.complete or unseen.only)):
        yield unseen
    for series in site.observations.series:
        name = series.observed.name
        if series.observed.is_total:
            continue
        formula = site.draft.observe[name].model
        counters = [mention.counter for mention in formula.mentions]
        if counters == ["new"] and series.observed.expression.op == "variable":
            yield Reporting(name, NO, assumptions=known).needed_by(*(() if has_unseen else stated), absent=1)
        is_share = counters in (["new"], ["", "new"]) and formula.operators <= {"*"}
        if is_share and series.observed.noise.is_likelihood:
            yield Background(name, NO, float(series.values.mean()) + 0.1, assumptions=known)
