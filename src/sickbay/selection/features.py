"""The ways in which a candidate can differ from a study. Each feature edits a draft to one of its options."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from sickbay.selection.draft import Draft, bracketed, split_call, words
from sickbay.selection.ranges import WEIBULL_SHAPE

NO, YES = "no", "yes"
# Penalties on top of AICc, as -2 log of prior odds: about 1 to 3, 1 to 7 and 1 to 55. AICc alone counts only
# parameters. It would let some one of a dozen features win by chance, or an odd mechanism stand in for a
# plain one with as many parameters.
STAGE, ORDINARY, UNUSUAL = 2.0, 4.0, 8.0
# A fixed time is gamma with its shape at the limit, so it also pays what AIC would charge for that shape.
_LAW_PENALTIES = {"exponential": 0.0, "gamma": ORDINARY, "fixed": ORDINARY + 2}


@dataclass(frozen=True)
class Feature:
    """`subject` is the compartment or series concerned, and `given` the option that the study has."""

    subject: str
    given: str
    template: ClassVar[str]
    # Whether a list of the stages already shows it.
    of_a_stage: ClassVar[bool] = False
    charge: ClassVar[float] = UNUSUAL

    @property
    def name(self) -> str:
        return self.template.format(self.subject)

    def options(self, current: str) -> tuple[str, ...]:
        """The options one move away from `current`."""
        return (NO, YES)

    def penalty(self, option: str) -> float:
        """What the study has is free, and so is doing without it."""
        return self.charge if self.given == NO != option else 0.0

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


class LatentStage(Feature):
    """The search's skeleton always holds the stage, so the option "no" removes it."""

    template, of_a_stage = "a latent stage", True

    def penalty(self, option: str) -> float:
        return STAGE * (option == YES)

    def edit(self, draft: Draft, option: str) -> None:
        if option == NO:
            draft.remove(self.subject)


class HiddenStage(LatentStage):
    template = "an infectious stage before the observed one"


@dataclass(frozen=True)
class Infectious(Feature):
    """A later stage infects too, at some ratio to the first infectious one."""

    stages: tuple[str, ...] = ()
    template, of_a_stage = "infection by {}", True

    def applies(self, draft: Draft) -> bool:
        infects = any(self.subject in words(flow["force"]) for flow in draft.forces().values())
        return draft.exit_of(self.subject) is not None and not infects

    def add(self, draft: Draft) -> None:
        named = {word for flow in draft.forces().values() for word in words(flow["force"])}
        first = next(stage for stage in self.stages if stage in named)
        ratio = draft.estimate(f"{self.subject}_infectivity", "infectivity")
        draft.reword_forces({first: f"({first} + {ratio} * {self.subject})"})


class StageLaw(Feature):
    template, of_a_stage = "the law of {}", True

    def options(self, current: str) -> tuple[str, ...]:
        # Laws of two parameters differ little, so the rarer ones are tried only where gamma has done well.
        rarer = ("lognormal", "weibull") if current in ("gamma", "lognormal", "weibull") else ()
        return ("exponential", "fixed", "gamma", self.given, *rarer)

    def penalty(self, option: str) -> float:
        return 0.0 if option == self.given else _LAW_PENALTIES.get(option, UNUSUAL)

    def applies(self, draft: Draft) -> bool:
        return draft.exit_of(self.subject) is not None

    def edit(self, draft: Draft, option: str) -> None:
        ends = draft.exit_of(self.subject)
        if option == self.given or ends is None:
            return
        law, args = split_call(draft.flows[ends]["after"])
        args = [draft.estimate(f"{self.subject}_days", "stage") if law == "table" else args[0]]
        if option == "lognormal":
            args.append(f"{bracketed(args[0])} * {draft.estimate(f'{self.subject}_spread', 'spread')}")
        elif option in ("gamma", "weibull"):
            usual = WEIBULL_SHAPE if option == "weibull" else None
            args.append(draft.estimate(f"{self.subject}_shape", "shape", usual))
        draft.flows[ends]["after"] = f"{option}({', '.join(args)})"


class Skip(Feature):
    template, of_a_stage = "skipping {}", True

    def applies(self, draft: Draft) -> bool:
        return draft.exit_of(self.subject) is not None

    def edit(self, draft: Draft, option: str) -> None:
        ends = draft.exit_of(self.subject)
        if ends and option == NO:
            draft.flows[ends].pop("skip", None)
        elif ends and self.given == NO:
            draft.flows[ends]["skip"] = draft.estimate(f"{self.subject}_skip", "skip")


class Immunity(Feature):
    """The subject is where the immune start."""

    template, charge = "initial immunity", ORDINARY

    def add(self, draft: Draft) -> None:
        draft.initial[self.subject] = f"{draft.estimate('immune_share', 'immune')} * N"

    def drop(self, draft: Draft) -> None:
        del draft.initial[self.subject]


@dataclass(frozen=True)
class Protection(Feature):
    """The susceptible subject moves to `protected`, where it is safe fully or in part."""

    protected: str = "P"
    template = "self-protection"

    def options(self, current: str) -> tuple[str, ...]:
        return (NO, "full", "partial")

    def edit(self, draft: Draft, option: str) -> None:
        (_, target), force = next(item for item in draft.forces().items() if item[0][0] == self.subject)
        if option == NO:
            draft.flows.pop((self.subject, self.protected), None)
        elif self.given == NO:
            draft.flows[self.subject, self.protected] = {"rate": draft.estimate("protection", "protection")}
        if option != "partial":
            draft.flows.pop((self.protected, target), None)
        elif self.given != "partial":
            leak = draft.estimate("leak", "leak")
            draft.flows[self.protected, target] = {"force": f"{leak} * {bracketed(force['force'])}"}


@dataclass(frozen=True)
class Quarantine(Feature):
    """The first infectious stage also loses people, at a constant rate, to the subject."""

    stages: tuple[str, ...] = ()
    template = "quarantine"

    def add(self, draft: Draft) -> None:
        named = {word for flow in draft.forces().values() for word in words(flow["force"])}
        first = next(stage for stage in self.stages if stage in named)
        draft.flows[first, self.subject] = {"rate": draft.estimate("quarantine", "quarantine")}

    def drop(self, draft: Draft) -> None:
        draft.flows = {ends: flow for ends, flow in draft.flows.items() if self.subject not in ends}


@dataclass(frozen=True)
class Reinfection(Feature):
    """A share of the recovered return to the susceptible subject after a while; the others stay immune."""

    chain: tuple[str, ...] = ()
    template = "reinfection"

    def add(self, draft: Draft) -> None:
        last, recovered = self.chain[-2:]
        if not any(ends[1] == recovered for ends in draft.flows):
            draft.flows[last, recovered] = {"after": "fixed(0)"}
        lasting, share = draft.unused("L"), draft.estimate("unprotected", "unprotected")
        days = draft.estimate("immunity_days", "immunity_days")
        draft.flows[recovered, self.subject] = {"after": f"erlang({days}, 4)", "share": share}
        draft.flows[recovered, lasting] = {"after": f"exponential({days})", "share": f"1 - {share}"}
        if recovered in draft.initial:
            draft.initial[lasting] = draft.initial.pop(recovered)

    def drop(self, draft: Draft) -> None:
        draft.flows = {ends: flow for ends, flow in draft.flows.items() if ends[0] != self.chain[-1]}


class Reporting(Feature):
    template, charge = "under-reporting of {}", ORDINARY

    def add(self, draft: Draft) -> None:
        series = draft.tables["observe"][self.subject]
        series["model"] = f"{draft.estimate('reported_share', 'reported')} * {series['model']}"


@dataclass(frozen=True)
class Background(Feature):
    """Reports that do not come from the outbreak, up to `most` a row."""

    most: float = 1.0
    template, charge = "a background of {}", ORDINARY

    def add(self, draft: Draft) -> None:
        series, usual = draft.tables["observe"][self.subject], (self.most / 1e4, self.most / 20, self.most)
        name = f"{draft.tables['observe'][self.subject]['model'].rpartition('(')[2].strip(') ')}_background"
        series["model"] = f"{series['model']} + {draft.estimate(name, 'background', usual)}"


@dataclass(frozen=True)
class Trim(Feature):
    """Not a choice: a last stage that infects nobody and is not counted has no duration to estimate."""

    template = ""

    def options(self, current: str) -> tuple[str, ...]:
        return ()

    def edit(self, draft: Draft, option: str) -> None:
        ends = draft.exit_of(self.subject)
        if ends and not any(self.subject in words(flow["force"]) for flow in draft.forces().values()):
            del draft.flows[ends]
