"""Show how an input was understood."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sickbay.data import ContactMatrix, Reading, Source, read_table
from sickbay.data.summary import column_table, summarise
from sickbay.errors import InputError
from sickbay.model.disease_free import disease_free
from sickbay.model.final_size import final_size
from sickbay.report.result import Result
from sickbay.report.text.check import words
from sickbay.report.text.model import arrows_of
from sickbay.results.check import CheckNumbers, ModelSummary, StudyFacts
from sickbay.study.checks import slips_of_scale, threshold_of
from sickbay.study.observations import observations_of
from sickbay.study.outline import reproduction_of, survival_table
from sickbay.study.study import Study, open_study


class CheckResult(Result, CheckNumbers):
    """What `check` returns."""


def check(
    source: Study | Source,
    *,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    cumulative: Sequence[str] = (),
    r0_against: str | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> CheckResult:
    """Show how a study or a table was understood, and what looks wrong in it. Nothing is fitted.

    Args:
        source: A `Study` or a file named .toml; or a table, as a path or a DataFrame.
        data: A table in place of the study's.
        overrides: Values for the study's parameters.
        reading: How to read the table.
        cumulative: A table's columns that hold running totals.
        r0_against: A parameter, or a compartment whose initial count is to vary: find where R0 crosses 1.
        seed: Unused; every verb takes it.
        workers: Unused; every verb takes it.

    Returns:
        For a table, `data` with its times, sums and notes, and the clean `rows`. For a study, `model` with
        its R0, its generation time in days and its flows.

    Example:
        >>> import pandas as pd
        >>> import sickbay
        >>> weeks = pd.DataFrame({"week": ["2024-W01", "2024-W02"], "cases": [61, 122]})
        >>> data = sickbay.check(weeks).data
        >>> str(data.last), data.columns["cases"].sum
        ('2024-01-14', 183)
    """
    if isinstance(source, Study) or (
        isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml"
    ):
        numbers = _of_study(open_study(source, data, overrides, reading), r0_against)
    elif data is not None or overrides or r0_against:
        cause = "`data`, `overrides` and `r0_against` go with a study."
        raise InputError(cause, remedy="Name a study file ending in .toml.")
    else:
        table = read_table(source, reading or Reading())
        summary, doubts, rows = summarise(table, [cumulative] if isinstance(cumulative, str) else cumulative)
        columns, inputs = column_table(table, summary), {table.name: table.sha256}
        numbers = CheckNumbers(data=summary, columns=columns, rows=rows, doubts=doubts, inputs=inputs)
    return CheckResult(numbers, words(numbers))


def _contact_table(matrices: Mapping[str, ContactMatrix]) -> pd.DataFrame:
    rows = [
        (factor, *pair, value)
        for factor, contacts in matrices.items()
        for pair, value in zip(
            itertools.product(contacts.sizes.labels, repeat=2), contacts.matrix.flat, strict=True
        )
    ]
    return pd.DataFrame(rows, columns=["factor", "group", "meets", "contacts"])


def _of_study(study: Study, against: str | None) -> CheckNumbers:
    model = study.model
    unset = any(parameter.value is None for parameter in model.parameters.values())
    values = None if unset and not against else model.values()
    facts = None if values is None else reproduction_of(model, values)
    spreads = facts is not None and facts.generation_time > 0 and facts.r0 < 1e6
    mixed = not (study.groups or model.outside or len(disease_free(model).populations) > 1)
    threshold, curve = threshold_of(study, against) if against else (None, None)
    observations = observations_of(study) if study.observed and study.source is not None else None
    summary = ModelSummary(
        r0=facts.r0 if facts else None,
        r_start=facts.r_start if facts else None,
        generation_time=facts.generation_time if facts else None,
        final_size=final_size(facts.r0) if facts and spreads and mixed else None,
        derived=facts.derived if facts else None,
        r0_against=threshold,
        compartments=tuple(model.present),
        estimated=model.estimated,
        flows=arrows_of(model, values),
        contacts={factor: contacts.reciprocity for factor, contacts in study.contact_matrices.items()},
    )
    written = study.tables["flows"]
    rules = [", ".join(f"{key} = {text}" for key, text in entry.items()) for entry in written.values()]
    numbers = CheckNumbers(
        model=summary,
        flows=pd.DataFrame(
            {"flow": [re.sub(r"\s*->\s*", " -> ", label).strip() for label in written], "rule": rules}
        ),
        durations=None if values is None else survival_table(model, values),
        r0_curve=curve,
        contacts=_contact_table(study.contact_matrices) if study.contact_matrices else None,
        facts=StudyFacts(study, facts, observations, tuple(slips_of_scale(study, observations))),
        inputs=(observations or study).inputs,
    )
    if values is None or not spreads:
        return numbers
    # Only this needs the compiler.
    from sickbay.study.reproduction import generation_distribution

    shares = generation_distribution(model, values)
    return replace(numbers, generation_days=pd.DataFrame({"days": range(len(shares)), "chance": shares}))
