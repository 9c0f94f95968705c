"""The [groups] of a study file, and the entries of [observe] and [totals] that are repeated `by` a factor."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sickbay.data import ContactMatrix, Sizes, group_column, match_labels, read_contacts, read_sizes
from sickbay.errors import InputError
from sickbay.model.draft import Call
from sickbay.model.groups import MAX_GROUPS, Factor, Groups, member
from sickbay.model.parser import syntax_of
from sickbay.model.scope import MAX_NAME, Scope, at, check_name
from sickbay.study.schema import MAX_ENTRIES
from sickbay.study.text import Places


class Grouping:
    """A study's groups, with its files read and its options applied.

    `entries` is [groups] as it then stands, which depends on no file. `matrices` has each factor's contacts.
    """

    def __init__(self, tables: Mapping[str, Any], places: Places) -> None:
        self.places, self.population = places, tables.get("population")
        self.entries: dict[str, Any] = {}
        self.matrices: dict[str, ContactMatrix] = {}
        self.inputs: dict[str, str] = {}
        factors: list[Factor] = []
        for name, entry in tables.get("groups", {}).items():
            with at(places("groups", name)):
                check_name(name, ())
                factors.append(self._factor(name, entry, MAX_GROUPS // len(Groups(tuple(factors)))))
        self.groups = Groups(tuple(factors)) if factors else None
        if self.population is None:
            raise InputError('"population" is missing.', places("population"), "Add it.")

    def _source(self, given: Any) -> Any:
        return self.places.beside(given) if isinstance(given, str | Path) else given

    def _factor(self, name: str, entry: Mapping[str, Any], room: int) -> Factor:
        place = self.places("groups", name)
        if not isinstance(entry["sizes"], str | Path | Mapping | pd.DataFrame | pd.Series):
            remedy = "Write sizes = { child = 3000, adult = 7000 }, or name a file."
            raise InputError("The sizes have no labels.", self.places("groups", name, "sizes"), remedy)
        sizes = read_sizes(self._source(entry["sizes"]), self.places("groups", name, "sizes"))
        merged = sizes.merged(entry["merge"], place) if "merge" in entry else sizes
        if len(merged.labels) > room:
            cause = f"This makes more than {MAX_GROUPS} groups, which is the limit."
            raise InputError(cause, remedy="Merge some of them.")
        if odd := next(
            (text for text in merged.labels if re.search(r"[\[\],]", text) or len(text) > MAX_NAME), None
        ):
            remedy = f"Use up to {MAX_NAME} characters, without commas or square brackets."
            raise InputError(f'"{odd[:MAX_NAME]}" cannot be the label of a group.', remedy=remedy)
        self.inputs |= sizes.inputs
        self._require_population(merged)
        people = (int(n) if n.is_integer() else n for n in merged.people.tolist())
        self.entries[name] = {"sizes": dict(zip(merged.labels, people, strict=True))}
        if "contacts" not in entry:
            if option := next((key for key in ("transpose", "reciprocal") if key in entry), None):
                raise InputError(f"{option} has no effect without contacts.", remedy="Leave it out.")
            self.entries[name] |= {key: entry[key] for key in ("within",) if key in entry}
            return Factor(name, merged.labels, merged.people, within=entry.get("within", 0.0))
        if "within" in entry:
            raise InputError("contacts and within both say how groups mix.", remedy="Keep one of them.")
        contacts = read_contacts(
            self._source(entry["contacts"]), sizes, self.places("groups", name, "contacts")
        )
        contacts = contacts.transposed() if entry.get("transpose") else contacts
        contacts = contacts.reciprocal() if entry.get("reciprocal") else contacts
        self.matrices[name] = contacts = (
            contacts.merged(entry["merge"], place) if "merge" in entry else contacts
        )
        self.inputs |= contacts.inputs
        self.entries[name]["contacts"] = contacts.matrix.tolist()
        return Factor(name, merged.labels, merged.people, contacts.matrix)

    def _require_population(self, sizes: Sizes) -> None:
        """Sizes are people, who sum to the population, or else shares of it."""
        people = float(sizes.people.sum())
        if math.isclose(people, 1, rel_tol=1e-3):
            return
        if self.population is None:
            self.population = int(people) if people.is_integer() else people
        if isinstance(self.population, str) or not math.isclose(people, self.population, rel_tol=1e-6):
            cause = f"The sizes sum to {people:,.10g}, but the population is {self.population}."
            raise InputError(cause, remedy="Leave out the population, or give the sizes as shares of 1.")


def repeated(
    entries: Mapping[str, Any], scope: Scope, is_long: bool, places: Places, section: str
) -> dict[str, Any]:
    """A section with each entry that is `by` a factor written out as NAME[label], once for each label."""
    written: dict[str, Any] = {}
    for name, entry in entries.items():
        with at(place := places(section, name)):
            if isinstance(entry.get("value"), Mapping) != ("by" in entry and section == "totals"):
                cause = "A total has a value for each group exactly when it is by a factor."
                example = '{ model = "ever(I)", by = "age", value = { child = 40, adult = 25 } }'
                raise InputError(cause, remedy=f"Write it like {example}.")
            written |= _by_label(name, entry, scope, is_long, place) if "by" in entry else {name: entry}
            if len(written) > MAX_ENTRIES:
                cause = (
                    f"With its groups, [{section}] has more than {MAX_ENTRIES} entries, which is the limit."
                )
                raise InputError(cause, remedy="Merge some groups, or leave out some entries.")
    return written


def _by_label(name: str, entry: Mapping[str, Any], scope: Scope, is_long: bool, place: str) -> dict[str, Any]:
    """If the table `is_long`, a label's rows hold its counts and trials. Otherwise it names a column."""
    if scope.groups is None:
        raise InputError(f'"{name}" is by group, but there are none.', remedy="Add [groups.NAME].")
    labels = scope.groups.factors[scope.groups.factor(entry["by"])].labels
    noise = Call.read(entry.get("noise", "normal"))
    trials = noise.names - {*scope.known, "pi"} if is_long and "value" not in entry else set()

    def labelled(formula: str, label: str) -> str:
        for mention in reversed(syntax_of(formula).mentions):
            word = mention.name
            if not mention.names_groups and (
                word in trials or (word in scope.known and scope.is_by_group(word))
            ):
                formula = formula[: mention.start] + member(word, label) + formula[mention.end :]
        return formula

    if "value" in entry:
        chosen = (labels[i] for i in match_labels(entry["value"], labels, place))
        keys = {label: {"value": n} for label, n in zip(chosen, entry["value"].values(), strict=True)}
    else:
        column = entry.get("column", name if is_long else "{}")
        keys = {
            label: {"column": column.replace("{}", label) if "{}" in column else group_column(column, label)}
            for label in labels
        }
    for label, more in keys.items():
        more["model"] = labelled(entry["model"], label)
        if noise.args:
            more["noise"] = Call.of(noise.name, *(labelled(str(arg), label) for arg in noise.args)).written
    common = {key: item for key, item in entry.items() if key != "by"}
    return {member(name, label): common | more for label, more in keys.items()}
