"""What `calibrate` says: which methods pass, and how the others fail."""

from __future__ import annotations

import math
from collections.abc import Iterator

from sickbay.inference.calibration import PASSES
from sickbay.report.text.tables import TableWords
from sickbay.report.text.wording import listed, number, p_value, percent, quantity
from sickbay.results.calibrate import CalibrateNumbers, Method
from sickbay.results.numbers import Words

TABLES = TableWords(
    {"name": "Quantity", "coverage": "Share that held the truth", "p_value": "P-value"},
    {"name": quantity, "coverage": percent, "p_value": p_value},
)
_ENOUGH_RUNS = 100


def words(numbers: CalibrateNumbers) -> Words:
    findings = [
        _finding(name, method, numbers.runs - method.failed) for name, method in numbers.methods.items()
    ]
    source = "stochastic outbreaks of the best fit" if numbers.stochastic else "this model and its own noise"
    if "particle" in numbers.methods:
        source = "stochastic outbreaks of this model, with parameters drawn from its priors"
    if numbers.noise_sd is not None:
        source += f", with the fit's noise SD of {number(numbers.noise_sd)}"
    scope = f"The data came from {source}. That tests the method, not whether the model suits the real data."
    return Words(numbers.title, [*findings, scope], list(_cautions(numbers)))


def _finding(name: str, method: Method, runs: int) -> str:
    shares = [entry.coverage for entry in method.quantities.values() if not math.isnan(entry.coverage)]
    low, high = percent(min(shares)), percent(max(shares))
    held = f"95% intervals held the truth in {low if low == high else f'{low} to {high}'} of {runs:,} runs"
    wrong = [(quantity(key), entry) for key, entry in method.quantities.items() if entry.verdict != PASSES]
    if method.passed and method.ranked:
        uniform = f"the ranks of all {len(method.quantities)} quantities are uniform"
        return f"The posterior passes: {uniform}, and its {held}."
    if method.passed:
        return f"The {name} method passes: its {held}."
    if not wrong:
        return f"The {name} method fails, because too many runs gave no answer. Its {held}."
    if method.ranked:
        faults = [
            f"{fault} for {listed(label for label, entry in wrong if entry.verdict == fault)}"
            for fault in dict.fromkeys(entry.verdict for _, entry in wrong)
        ]
        return f"The posterior fails: it is {'; '.join(faults)}. Its {held}."
    rarely = listed(f"{label} ({percent(entry.coverage)})" for label, entry in wrong)
    return f"The {name} method fails: its 95% intervals hold the truth too rarely for {rarely}."


def _cautions(numbers: CalibrateNumbers) -> Iterator[str]:
    for name, method in numbers.methods.items():
        if method.failed:
            yield (
                f"{method.failed:,} of {numbers.runs:,} runs of {name} failed, and are left out. The "
                f"commonest reason: {method.commonest_failure}"
            )
        if method.unconverged:
            yield (
                f"In {method.unconverged:,} of {numbers.runs:,} runs the chains disagreed or diverged. They "
                "are counted all the same; a fit to such data carries a caution."
            )
    if numbers.runs < _ENOUGH_RUNS:
        yield f"{numbers.runs} runs reveal only gross faults. Use `runs={_ENOUGH_RUNS}` or more."
