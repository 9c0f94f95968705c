"""What a search says: its features and candidates by name, and what they show together."""

from __future__ import annotations

import math

from sickbay.report.text import fit
from sickbay.report.text.tables import TableWords
from sickbay.report.text.wording import between, counted, listed, number, percent, weight_text
from sickbay.results.discover import DiscoverNumbers, SearchNumbers
from sickbay.results.numbers import Words
from sickbay.selection.candidate import Candidate
from sickbay.selection.features import NO, YES, Feature, StageLaw
from sickbay.selection.search import ABSENT, Exploration, missed_totals, poorly_drawn
from sickbay.study.outline import stages_of

# By a feature's kind; {} is its subject. These are keys of result.json, so they may not be reworded.
LABELS = {
    "latent_stage": "a latent stage",
    "hidden_stage": "an infectious stage before the observed one",
    "infectious": "infection by {}",
    "law": "the law of {}",
    "skip": "skipping {}",
    "immunity": "initial immunity",
    "protection": "self-protection",
    "quarantine": "quarantine",
    "reinfection": "reinfection",
    "change": "a change in transmission on an unknown day",
    "unseen": "infections that are never counted",
    "reporting": "under-reporting of {}",
    "background": "a background of {}",
}
TABLES = TableWords(
    {**fit.TABLES.headings, "nearest": "Nearest simple law", "skip": "Share who skip"},
    {**fit.TABLES.cells, "weight": weight_text, "skip": percent},
)
_SURE, _STEADY = 0.9, 0.75


def label(feature: Feature) -> str:
    return LABELS[feature.kind].format(feature.subject)


def title_of(candidate: Candidate) -> str:
    """Such as "E fixed 3 d, 68% skip → I fixed 1.7 d (infects); initial immunity"."""
    model, features, stages = candidate.study.model, candidate.features, []
    varied = {feature.subject for feature in features if isinstance(feature, StageLaw)}
    for stage in stages_of(model, candidate.values):
        if stage.name in varied and stage.mean:
            skip = f", {percent(stage.skip)} skip" if stage.skip > 0 else ""
            infects = " (infects)" if stage.name in model.infectious else ""
            stages.append(f"{stage.name} {stage.law} {number(stage.mean, 2)} d{skip}{infects}")
    extras = [
        label(feature) if option == YES else f"{option} {label(feature)}"
        for feature in features
        if (option := candidate.choice.get(feature.id, NO)) != NO and not feature.of_a_stage
    ]
    return "; ".join([" → ".join(stages), *extras]).strip("; ") or "as given"


def words(numbers: DiscoverNumbers) -> Words:
    title = numbers.facts.title
    if numbers.flexible is None:
        return Words(title, [*misfit_findings(numbers), *search_findings(numbers)], search_cautions(numbers))
    overfit = "This model is meant to overfit. Read its shapes, not its parameters or its R0."
    findings = [*_flexible_findings(numbers), *fit.match_findings(numbers)]
    return Words(title, findings, [overfit, *fit.solver_cautions(numbers.flexible.fit.solver)])


def misfit_findings(numbers: SearchNumbers) -> list[str]:
    """The verdict on a fit that has no predictive law to be checked against."""
    assert numbers.exploration is not None
    winner, faults = numbers.exploration.uncertainty.fit, []
    for name in poorly_drawn(winner):
        share = numbers.series[name].r2
        faults.append(
            f"explains {'only ' + percent(share) if share > 0 else 'none'} of the variation in {name}"
        )
    for name in missed_totals(winner):
        total = numbers.totals[name]
        faults.append(f"gives {number(total.fitted)} for {name} against {number(total.value)}")
    verdict = f"No candidate fits these data: even the best {listed(faults)}. Do not rely on what follows."
    return [verdict] if faults else []


def search_findings(numbers: SearchNumbers) -> list[str]:
    search = numbers.exploration
    assert search is not None
    lines = [f"The best of {numbers.fitted_candidates} candidates is: {numbers.candidates[0].title}."]
    lines += [
        *fit.findings(numbers, searched=True),
        *_r0_findings(numbers),
        *_support_findings(numbers, search),
    ]
    if rank := search.candidates.index(search.closest):
        lines.append(
            f"By AICc alone, with no penalty on features, the best is: {numbers.candidates[rank].title}."
        )
    if search.repeats:
        held = {
            name: numbers.stability[name].get(o, 0.0) for name, o in numbers.candidates[0].features.items()
        }
        shaky = [f"{name} ({percent(share)})" for name, share in held.items() if share < _STEADY]
        searches = "1 search" if search.repeats == 1 else f"{search.repeats} searches"
        opening = f"In {searches} of the data with noise added, the winner's choice"
        lines.append(
            f"{opening} often changed for {listed(shaky)}; the share is how often it held."
            if shaky
            else f"{opening} of each feature held at least three times in four."
        )
    return lines


def search_cautions(numbers: SearchNumbers) -> list[str]:
    lines = list(fit.cautions(numbers))
    if numbers.inflation >= 1.05:
        lines.append(
            "Even the closest fit's residuals are autocorrelated or grow with the counts, so the ranking "
            f"divides the evidence by {number(numbers.inflation, 2)}."
        )
    return lines


def _r0_findings(numbers: SearchNumbers) -> list[str]:
    spread = numbers.r0_across_candidates
    if spread is None or math.isnan(spread.mean):
        return []
    if spread.candidates == 1:
        return ["No other candidate is well supported."]
    sentence = (
        f"Across the {spread.candidates} well-supported candidates, R0 runs from "
        f"{number(spread.lowest, 2)} to {number(spread.highest, 2)}"
    )
    if spread.highest > 1.05 * spread.highest_at_start:
        sentence += (
            ", and the number infected by one case at the start from "
            f"{number(spread.lowest_at_start, 2)} to {number(spread.highest_at_start, 2)}"
        )
    is_wide = spread.highest > 1.5 * spread.lowest
    return [sentence + (": it depends on the model more than the data can settle." if is_wide else ".")]


def _support_findings(numbers: SearchNumbers, search: Exploration) -> list[str]:
    lines, backed, against, unsettled = (list[str]() for _ in range(4))
    for feature in search.space.features:
        # What every candidate has, or lacks, was not tested.
        if (
            feature.id not in search.candidates[0].choice
            or len(search.support[feature.id].keys() - {ABSENT}) < 2
        ):
            continue
        options = numbers.support[label(feature)]
        if (present := 1 - options.get(ABSENT, 0)) < 0.05:
            continue
        weight = 1 - options.get("exponential" if isinstance(feature, StageLaw) else NO, 0) / present
        if not isinstance(feature, StageLaw):
            group = backed if weight >= _SURE else against if weight <= 1 - _SURE else unsettled
            group.append(f"{label(feature)} ({weight_text(weight)})")
        elif weight >= _SURE:
            lines.append(f"Time in {feature.subject} is not exponential: weight {weight_text(weight)}.")
        else:
            lines.append(f"Time in {feature.subject} may be exponential: weight {weight_text(1 - weight)}.")
    subject = "Among the structures tried, the data"
    for verb, names in (("support", backed), ("leave open", unsettled), ("do not call for", against)):
        if names:
            lines.append(f"{subject} {verb} {listed(names)}.")
            subject = "They"
    return lines


def _flexible_findings(numbers: DiscoverNumbers) -> list[str]:
    fits, best = numbers.candidates, numbers.candidates[0]
    lines = [
        f"The flexible model, with {len(best.parameters)} parameters, reaches an objective of "
        f"{number(best.objective, 4)}, in {counted(len(fits), 'near-best fit')}."
    ]
    why = "near-best fits disagree" if len(fits) > 1 else "there is no second fit to compare; raise `starts`"
    for stage, shape in (numbers.shapes or {}).items():
        nearest = f"{shape.nearest} with skip = {shape.skip:g}" if shape.skip > 0 else shape.nearest
        lines.append(
            f"The data fix the shape of {stage}. The nearest simple law is {nearest}."
            if shape.determined
            else f"The data do not fix the shape of {stage}: {why}. The best fit is nearest to {nearest}."
        )
    ranges = []
    for name in (name for name in best.parameters if name.endswith("_infectivity")):
        ratios = [each.parameters[name] for each in fits]
        ranges.append(f"{between(min(ratios), max(ratios), 2)} for {name.removesuffix('_infectivity')}")
    if ranges:
        lines.append(f"Infectiousness, relative to the first infectious stage, is {listed(ranges)}.")
    return lines
