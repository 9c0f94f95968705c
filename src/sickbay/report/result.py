"""The result that every verb returns."""

from __future__ import annotations

import copy
import dataclasses
import html
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from sickbay.data.table import expanded
from sickbay.errors import InputError, Wording, require_choice, reworded, suggest
from sickbay.report import folder as folders
from sickbay.report import saved
from sickbay.report.csv_tables import tidy
from sickbay.report.section import Section, sections_of
from sickbay.results.numbers import Numbers, Words, from_record, native, to_record
from sickbay.results.record import Record, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_KINDS = ("png", "svg")


class Result(Mapping[str, Any]):
    """What every verb returns. It cannot be changed, and a notebook shows it as its report.

    It maps the keys of result.json to plain data, and has the same values as typed attributes.

    Example:
        >>> import sickbay
        >>> result = sickbay.example()
        >>> result["examples"]["ship"]["title"] == result.examples["ship"].title
        True
        >>> sickbay.load(result.save("examples")).tables
        ('examples',)
    """

    _wording: Wording | None = None

    def __init__(self, numbers: Numbers, words: Words) -> None:
        vars(self).update(vars(native(numbers)))
        self._hold(to_record(numbers, words))

    @classmethod
    def of_record(cls, record: Record) -> Self:
        result = from_record(cls, record)
        result._hold(record)
        return result

    def _hold(self, record: Record) -> None:
        self._record = dataclasses.replace(
            record,
            findings=list(record.findings),
            warnings=list(dict.fromkeys(record.warnings)),
            inputs=dict(record.inputs),
            values=plain(record.values),
            tables={name: tidy(frame) for name, frame in record.tables.items()},
            seed=int(record.seed),
            complete=bool(record.complete),
        )
        self._index = saved.describe(self._record)

    def __getitem__(self, key: str) -> Any:
        return copy.deepcopy(self._index[key])

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)

    def __repr__(self) -> str:
        return f"<sickbay result of {self._record.command}: {self._record.title}>"

    @property
    def tables(self) -> tuple[str, ...]:
        """The names that `to_frame` takes, the main table first."""
        return tuple(self._record.tables)

    @property
    def files(self) -> dict[str, str]:
        """The text files that `save` writes beside the tables, such as best.toml, by name."""
        return dict(self._record.files)

    @property
    def findings(self) -> tuple[str, ...]:
        """What was found, in plain sentences."""
        return tuple(self._record.findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The cautions that go with the findings."""
        return tuple(self._record.warnings)

    def summary(self) -> str:
        """The findings and cautions, in plain sentences."""
        record = self._record
        cautions = [f"Caution: {warning}" for warning in record.warnings]
        return "\n".join([record.title, *(f"- {line}" for line in [*record.findings, *cautions])])

    def to_frame(self, name: str | None = None) -> pd.DataFrame:
        """A copy of one of the tables, with the columns of its CSV file.

        Args:
            name: One of `tables`. Without it, the main one.
        """
        return _pick(self._record.tables, name, "table").copy()

    def to_arviz(self) -> Any:
        """The draws of a Bayesian fit, with pointwise log likelihoods, as ArviZ's own data type."""
        from sickbay.results.draws import to_arviz

        return to_arviz(self._record.tables)

    def plot(self, name: str | None = None) -> Figure:
        """One of the report's figures, as a Matplotlib figure.

        Args:
            name: The figure's name, which is that of its file in `save`. Without it, the first.
        """
        from sickbay.report.figures import styled

        with styled():
            return _pick(self._drawings(), name, "figure")()

    def save(self, folder: str | os.PathLike[str], *, figures: Sequence[str] = ()) -> Path:
        """Write result.json, the tables and report.html. No file of the user's is lost.

        Args:
            folder: A new or empty folder, or one that holds earlier results, which are replaced.
            figures: "png", "svg" or both, to write each figure as a file too.

        Returns:
            The folder.
        """
        from sickbay.report.figures import render

        drawn = {"report.html": self._page().encode()}
        for kind in [figures] if isinstance(figures, str) else figures:
            require_choice("figures", kind, FIGURE_KINDS)
            drawn |= {f"figures/{name}.{kind}": render(draw, kind) for name, draw in self._drawings().items()}
        path = expanded(folder)
        folders.replace(path, saved.pack(self._record, drawn), self._record.inputs)
        return path

    def _sections(self) -> list[Section]:
        return sections_of(self._record.command, self)

    def _drawings(self) -> dict[str, Callable[[], Figure]]:
        return {section.name: section.draw for section in self._sections() if section.draw}

    def _page(self) -> str:
        from sickbay.report.page import page_html

        return page_html(self._record, self._sections(), self._wording or (lambda *_: None))

    def _repr_html_(self) -> str:
        # A frame keeps the report's styles out of the notebook.
        page = html.escape(self._page())
        return f'<iframe sandbox srcdoc="{page}" style="width:100%;height:42rem;border:0"></iframe>'


def _pick(choices: Mapping[str, Any], name: str | None, kind: str) -> Any:
    if not choices:
        raise InputError(f"This result has no {kind}s.")
    if name is not None and name not in choices:
        raise InputError(f'This result has no {kind} named "{name}".', remedy=suggest(name, choices))
    return choices[next(iter(choices)) if name is None else name]


def in_words_of(result: Result, wording: Wording) -> Result:
    """The result with the arguments that its sentences name in a front end's words."""

    def said(sentences: Sequence[str]) -> tuple[str, ...]:
        return tuple(reworded(sentence, wording) for sentence in sentences)

    other, record, values = copy.copy(result), result._record, dict(result._record.values)
    # An analysis also keeps sentences among its values.
    if "details" in values:
        vars(other)["details"] = values["details"] = said(values["details"])
    if answer := values.get("answer"):
        values["answer"] = answer | {"headline": said(answer["headline"])}
    findings, warnings = said(record.findings), said(record.warnings)
    other._hold(dataclasses.replace(record, findings=findings, warnings=warnings, values=values))
    other._wording = wording
    return other
