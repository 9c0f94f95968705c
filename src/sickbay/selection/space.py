"""The structures around a study, or around a table that has none, and the candidate for each choice."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sickbay.errors import InputError, suggest
from sickbay.inference.fitting import given_start
from sickbay.inference.problem import Problem
from sickbay.model.draft import Call, Draft, Estimate, Formula, Occupants, Transition
from sickbay.model.graph import names, value_of
from sickbay.selection import features as kinds
from sickbay.selection.candidate import Candidate, Choice
from sickbay.selection.columns import Columns, stage_names
from sickbay.selection.features import NO, YES, Feature
from sickbay.selection.ranges import DERIVED, KINDS, Assumptions, Range
from sickbay.study.observations import Observations, observations_of
from sickbay.study.study import Study

_OWN_NAMES = ("S", "R", "beta", "start", "latent", "infectious")
_LEAST_LEAD_DAYS = 30.0
_MOST_SUB_STAGES, _MOST_LATER_STAGES = 8, 3
_OUTCOME_SHARE = replace(KINDS["reported"], lower=1e-5, guess=0.05)
_ANY_SHAPE = replace(KINDS["shape"], lower=0.8)


@dataclass(frozen=True, eq=False)
class Space:
    """`skeleton` is the study with every optional stage put in."""

    study: Study
    observations: Observations
    skeleton: Draft
    features: tuple[Feature, ...]
    assumptions: Assumptions

    def drafted(self, choice: Choice) -> tuple[Draft, dict[str, str]]:
        """The candidate's draft, and its option for each feature that has a meaning in it."""
        draft, effective = self.skeleton.copy(), {}
        for feature in self.features:
            if feature.applies(draft):
                option = feature.settled(choice.get(feature.id, feature.given))
                feature.edit(draft, option)
                if feature.options(option):
                    effective[feature.id] = option
        return draft.pruned(), effective

    def candidate(self, choice: Choice) -> Candidate:
        """Not yet fitted. Raises `InputError` if its features cannot be combined."""
        draft, effective = self.drafted(choice)
        study = Study.from_tables(draft.tables(), self.study.places, self.study.counts)
        study.inputs = self.study.inputs
        pairs = zip(self.observations.series, study.observed, strict=True)
        observations = replace(self.observations, series=tuple(replace(s, observed=o) for s, o in pairs))
        problem = self.problem(study, observations).varied(thrifty=True)
        penalty = sum(f.penalty(effective[f.id]) for f in self.features if f.id in effective)
        return Candidate(
            study,
            observations,
            problem,
            given_start(problem),
            choice=effective,
            features=self.features,
            penalty=penalty,
        )

    def problem(self, study: Study, observations: Observations) -> Problem:
        """With priors if anything is assumed, and otherwise by maximum likelihood."""
        problem, known = Problem.of(study, observations), self.assumptions.knowledge
        derived = self.assumptions.derived_priors
        if derived or known.priors or known.disease.incubation:
            return problem.with_priors(derived)
        return problem

    def is_plausible(self, choice: Choice, problem: Problem, x: np.ndarray) -> bool:
        if not self.assumptions.within_bounds(problem, x):
            return False
        added = [f for f in self.features if isinstance(f, kinds.Reinfection) and f.given == NO]
        return not (any(choice.get(f.id) == YES for f in added) and _has_unseen_wave(problem, x))

    def neighbours(self, choice: Choice) -> Iterator[Choice]:
        for feature in (feature for feature in self.features if feature.id in choice):
            for option in feature.options(choice[feature.id]):
                if option != choice[feature.id] and feature.settled(option) == option:
                    yield {**choice, feature.id: option}

    def roots(self) -> list[Choice]:
        """Where a search begins: the study itself, and plain and rich models with each kind of stage."""
        every, roots = self.every, list[Choice]([{}])
        latent = self._subjects(kinds.LatentStage)
        rich = every(kinds.LatentStage, YES) | every(kinds.Skip, YES, latent)
        scaled = every(kinds.Immunity, YES)
        for hidden, laws in itertools.product((NO, YES), ("exponential", "gamma")):
            shape = every(kinds.HiddenStage, hidden) | every(kinds.StageLaw, laws)
            for extra in ({}, scaled, every(kinds.Reporting, YES)):
                roots.append(shape | every(kinds.LatentStage, NO) | extra)
            roots.append(shape | rich | scaled)
        sharp = every(kinds.StageLaw, "gamma") | self._unseen_laws("fixed")
        return [*roots, every(kinds.HiddenStage, YES) | sharp | rich | scaled]

    @property
    def can_be_searched(self) -> bool:
        """Whether there are enough points to rank the plainest structure with one parameter more."""
        plainest = self.every(kinds.LatentStage, NO) | self.every(kinds.HiddenStage, NO)
        return math.isfinite(self.candidate(plainest | self.every(kinds.Immunity, YES)).complexity)

    def shortlist(self) -> list[Choice]:
        """Where no search is wanted: the chain in which cases infect from onset, and each common addition."""
        counted = names("new", self.study.observed[0].expression)
        chain = self.every(kinds.HiddenStage, NO) | self.every(kinds.Infectious, YES, counted)
        added = (kinds.Immunity, kinds.Reinfection, kinds.Background)
        return [chain, *(chain | self.every(kind, YES) for kind in added)]

    def plain_rivals(self, choice: Choice) -> Iterator[Choice]:
        """The ordinary structures that have the same laws for the stages that are seen.

        One unseen mechanism can stand in for another, and no path of single moves need lead between them.
        """
        kept = {f.id for f in self.features if isinstance(f, kinds.StageLaw | kinds.Reporting)}
        common = {name: option for name, option in choice.items() if name in kept}
        # A fixed time can be making up for the wrong unseen stages, and gamma win with the right ones.
        loosened = {name: "gamma" if option == "fixed" else option for name, option in common.items()}
        for seen, law in ((common, "exponential"), (common, "gamma"), (loosened, "exponential")):
            for latent, hidden, immune in itertools.product((NO, YES), repeat=3):
                stages = self.every(kinds.LatentStage, latent) | self.every(kinds.HiddenStage, hidden)
                yield seen | stages | self._unseen_laws(law) | self.every(kinds.Immunity, immune)

    def every(self, kind: type[Feature], option: str, among: Collection[str] | None = None) -> dict[str, str]:
        """The choice of one option for all features of a kind, or for those whose subject is `among` some."""
        alike = (feature for feature in self.features if type(feature) is kind)
        return {feature.id: option for feature in alike if among is None or feature.subject in among}

    def _subjects(self, *wanted: type[Feature]) -> list[str]:
        return [feature.subject for feature in self.features if type(feature) in wanted]

    def _unseen_laws(self, law: str) -> dict[str, str]:
        return self.every(kinds.StageLaw, law, self._subjects(kinds.LatentStage, kinds.HiddenStage))


def _has_unseen_wave(problem: Problem, x: np.ndarray) -> bool:
    """Whether counts that begin low are drawn as a second wave, after a higher one before the first row."""
    series, lead = problem.series[0], value_of(problem.first_day, problem.values(x))
    if series.observed.is_total or lead <= 0 or series.values[0] > series.values.max() / 2:
        return False
    before = series.at(np.linspace(-lead, 0, 50), float(series.width[0]))
    expected = problem.varied(series=(before, *problem.series[1:])).evaluate(x).expected
    return bool(expected[: len(before.day)].max() > series.values.max())


def space_around(study: Study, assumptions: Assumptions, columns: Columns | None = None) -> Space:
    """`columns` are given if the study was built from them."""
    observations, model, draft = observations_of(study), study.model, editable(study)
    for name, (lower, upper) in assumptions.knowledge.bounds.items():
        if isinstance(entry := draft.parameters.get(name), Estimate):
            guess = min(max(entry.value or (lower + upper) / 2, lower), upper)
            draft.parameters[name] = replace(entry, bounds=(lower, upper), value=guess)
    isolated = (
        [draft.observe[column].model.mentions[0].name for column in columns.isolated] if columns else []
    )
    chain = kinds.chain_of(model, draft)
    features = kinds.features_of(
        kinds.Site(study, observations, draft, chain, assumptions, bool(columns), isolated)
    )
    space = Space(study, observations, draft.pruned(), features, assumptions)
    _check_names(space)
    return space


def editable(study: Study) -> Draft:
    """A draft whose forces name their compartments themselves, so that those can be replaced in them."""
    if study.groups:
        remedy = "Write each structure as a study of its own, and rank them with `compare`."
        raise InputError(
            "The structure of a study with groups cannot be searched.", study.places("groups"), remedy
        )
    draft = Draft.read(study.tables)
    counting = {
        name: text for name, text in draft.defined.items() if names("size", study.model.defined[name])
    }
    while draft.in_forces & counting.keys():
        draft.substitute_in_forces(counting)
    return draft


def _check_names(space: Space) -> None:
    richest = {f.id: (f.options("gamma") or ("",))[-1] for f in space.features}
    known = [
        *KINDS,
        *DERIVED,
        "background",
        "immune_share",
        "reported_share",
        "incubation",
        *space.study.model.estimated,
    ]
    known += space.drafted(richest)[0].parameters
    stated = space.assumptions.knowledge
    for place, given in (("`bounds`", stated.bounds), ("`prior`", stated.priors)):
        for name in given:
            if name not in known:
                raise InputError(f'"{name}" is not a quantity of these models.', place, suggest(name, known))


def space_for(
    columns: Columns, assumptions: Assumptions, weights: Mapping[str, float] | None = None
) -> Space:
    """A chain from one first case through a latent and an infectious stage to the observed ones."""
    named = stage_names(columns.census + columns.new, _OWN_NAMES)
    draft = Draft(Formula(columns.population), other={"title": f"The outbreak in {columns.counts.name}"})
    draft.estimate("beta", assumptions.estimate("beta"))
    models = {column: named[column] for column in columns.census}
    stages = list(models.values())
    for i, column in enumerate(columns.new):
        if not i and columns.counts_entries:
            models[column] = f"new({stages[0]})"
            continue
        models[column] = f"new({named[column]})"
        if stages:
            share = f"{named[column]}_share"
            draft.estimate(share, assumptions.estimate("outcome", share, _OUTCOME_SHARE))
            models[column] = f"{share} * {models[column]}"
        stages.append(named[column])
    latent = _add_chain(draft, stages, columns, assumptions)
    draft.initial = {"S": Occupants(Formula("rest")), latent: Occupants(Formula(1), Formula(1))}
    draft.first_day = draft.estimate(
        "start", assumptions.estimate("start", usual=_lead(columns, assumptions))
    )
    columns.observe(draft, models, f"ever({latent})", assumptions, weights)
    for i, day in enumerate(assumptions.knowledge.interventions, 1):
        name = f"change_{i}"
        days = draft.estimate(f"{name}_days", assumptions.estimate("change_days", f"{name}_days"))
        kinds.add_change(
            draft, name, assumptions, draft.first_day + kinds.fixed(draft, f"{name}_day", day), days
        )
    return space_around(Study.from_tables(draft.tables(), source=columns.counts), assumptions, columns)


def _add_chain(draft: Draft, counted: list[str], columns: Columns, assumptions: Assumptions) -> str:
    """Add the flows from infection to recovery, and give the name of the latent stage."""
    short = {"E", "I"}.isdisjoint(counted)
    latent, infectious = stage_names(["E", "I"] if short else ["exposed", "infecting"], counted).values()
    draft.flows["S", latent] = Transition(force=Formula(f"beta * {infectious} / N"))
    for stage, following in itertools.pairwise([latent, infectious, *counted, "R"]):
        name = {latent: "latent", infectious: "infectious"}.get(stage, f"{stage}_days")
        # Without a census, new cases are counted as they enter the infectious stage.
        kind = "stage" if columns.census or stage != counted[0] else "infectious"
        mean = draft.estimate(name, assumptions.estimate(kind if stage in counted else name, name))
        law = Call.of("exponential", mean)
        if assumptions.complete and stage in counted[: len(columns.census)]:
            shape = draft.estimate(
                f"{stage}_shape", assumptions.estimate("shape", f"{stage}_shape", _ANY_SHAPE)
            )
            law = Call.of("gamma", mean, shape)
        elif assumptions.complete:
            law = Call.of("erlang", mean, _sub_stages(assumptions)[stage != latent])
        draft.flows[stage, following] = Transition(after=law)
    return latent


def _sub_stages(assumptions: Assumptions) -> tuple[int, int]:
    """The Erlang shapes of a latent and an infectious stage that come nearest the generation time's SD."""
    latent, k = assumptions.knowledge.disease.latent_share, np.arange(1, _MOST_SUB_STAGES + 1)
    # The age at which an infectious stage transmits has a squared CV of (k + 5) / (3 (k + 1)).
    later = np.minimum(k, _MOST_LATER_STAGES)
    variance = latent**2 / k + (1 - latent) ** 2 * (later + 5) / (3 * (later + 1))
    best = np.argmin(np.abs(variance - 1 / assumptions.generation_time.shape))
    return int(k[best]), int(later[best])


def _lead(columns: Columns, assumptions: Assumptions) -> Range:
    """The days from the first case to the first row. It may come long before, or any time until the peak."""
    first, spacing = columns.first, columns.counts.spacing
    generations = 4 * assumptions.generation_time.mean * math.log(2 + first.values[0])
    if assumptions.complete:
        # The last time before the peak that it was low: an earlier cluster may have all but died out.
        low = np.flatnonzero(first.values[: first.values.argmax()] < first.values.max() / 10)
        rising = float(first.time[low[-1] + 1 if len(low) else 0])
        longest = 8 * spacing + max(generations, _LEAST_LEAD_DAYS)
        prior = f"normal({-rising:g}, {(longest + rising) / 2:g})"
        return Range(-rising, 2 * spacing, round(longest), prior, (-1e6, 1e6))
    peak = float(first.time[first.values.argmax()])
    known = round(generations) if assumptions.knowledge.disease.generation_time else 0
    return Range(-peak, 2 * spacing, max(_LEAST_LEAD_DAYS, 2 * peak, known), possible=(-1e6, 1e6))
