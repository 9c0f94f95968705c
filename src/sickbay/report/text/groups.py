"""What is said of groups."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from sickbay.data import Reciprocity
from sickbay.report.text.answer import Premises, share, with_headline
from sickbay.report.text.model import imbalance
from sickbay.report.text.wording import listed, percent, probability
from sickbay.results.answer import Answer
from sickbay.results.groups import Group, MixingNumbers
from sickbay.selection.columns import OUTCOME, Columns

# An interval for a share says little if it is wider than this.
_VAGUE = 0.5


def with_groups(
    answer: Answer, columns: Columns, groups: Mapping[str, Group], mixing: MixingNumbers
) -> Answer:
    """The five sentences of the sum, with a clause on the groups in three of them."""
    names = list(dict.fromkeys(group.column for group in groups.values()))
    kind = "running totals of cases" if columns.new[0] in columns.cumulative else "new cases"
    taken = [f'The column "{names[0]}" was taken as {kind} in {len(groups)} groups']
    if len(names) > 1:
        taken = [f"The columns {_quoted(names)} were taken as {kind} in separate groups"]
    taken += [f'"{name}" as a later event that befalls some of them' for name in columns.new[1:]]
    basis = "the contacts given and " if mixing.contacts else ""
    premises = Premises(
        listed(taken),
        has_total=columns.total is not None,
        mixing="cases are counted as fully in one group as in another",
        never_shown=f"The spread between groups is inferred from {basis}the timing of their cases; only "
        "tracing the cases could confirm it.",
    )
    spread, size, *others = with_headline(answer, premises).headline
    clauses = (f"{spread[:-1]}; {_within(mixing)}.", f"{size[:-1]}; {_attack_rates(groups)}.")
    return replace(answer, headline=(*clauses, *others))


def _quoted(names: list[str]) -> str:
    shown = [f'"{name}"' for name in names]
    return listed(shown if len(shown) <= 4 else [*shown[:2], f"{len(shown) - 2} others"])


def _within(mixing: MixingNumbers) -> str:
    basis = "by the contacts given, " if mixing.contacts else ""
    return (
        f"{basis}{share(mixing.infected_within)} of the spread between people was inside a group, where even "
        f"mixing would give {percent(mixing.if_even)}"
    )


def _attack_rates(groups: Mapping[str, Group]) -> str:
    least, *_, most = sorted(groups, key=lambda label: groups[label].attack_rate.estimate)
    low, high = (percent(groups[label].attack_rate.estimate) for label in (least, most))
    if low == high:
        return f"about {low} of every group were infected"
    return f'the share infected ran from {low} in group "{least}" to {high} in group "{most}"'


def mixing_sentences(mixing: MixingNumbers) -> str:
    """For the report, above the figure of who infected whom."""
    if mixing.within is None or mixing.probability_uneven is None:
        return "The groups were taken to meet as the contact matrix says, so this figure rests on it."
    vague = " The counts say little about this." if mixing.within.upper - mixing.within.lower > _VAGUE else ""
    return (
        f"People kept {share(mixing.within)} of their contacts inside their own group, and made the rest "
        "with anyone at all. The probability that they met their own group more than others is "
        f"{probability(mixing.probability_uneven)}.{vague}"
    )


def group_cautions(columns: Columns, mixing: MixingNumbers | None) -> list[str]:
    if mixing is None:
        return unsaid_groups(columns)
    lines = contact_matrix_cautions(mixing.reciprocity)
    if mixing.within and mixing.within.lower > _VAGUE / 2:
        lines.append(
            "R and the reason for the ending come from the groups' sum, as if all mixed evenly. Spread that "
            "keeps within groups slows as each is used up, which can pass for a lower R or a fall in it."
        )
    if mixing.doubts_the_sum:
        lines.append(
            "The groups show that fewer were missed or immune than their sum suggests. The number infected "
            "allows for that, but R0 and the reason for the ending do not."
        )
    return lines


def unsaid_groups(columns: Columns) -> list[str]:
    """Columns of new cases that nothing marks as outcomes may as well be groups of people."""
    names = [name for i, name in enumerate(columns.new) if not (i and OUTCOME.search(name))]
    if columns.census or columns.groups or len(names) < 2:
        return []
    example = ", ".join(f"{name!r}: 100" for name in names)
    return [
        f'{_quoted(names)} were read as successive events in the same people, with "{names[0]}" as the '
        f"cases. If they are separate groups, give the people in each, as in `sizes={{{example}}}`."
    ]


def contact_matrix_cautions(reciprocity: Reciprocity | None) -> list[str]:
    if reciprocity is None or reciprocity.holds:
        return []
    remedy = (
        "The matrix looks transposed: the row must be the person, and the column whom they meet."
        if reciprocity.looks_transposed
        else "They were used as given."
    )
    return [f"The contacts are not reciprocal: {imbalance(reciprocity)}. {remedy}"]
