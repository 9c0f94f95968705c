"""The [groups] of a study file, and the entries of [observe] and [totals] that are repeated `by` a factor."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from sickbay.data import ContactMatrix, Sizes, group_column, match_labels, read_contacts, read_sizes
from sickbay.errors import InputError
from sickbay.model.draft import Measure
from sickbay.model.groups import MAX_GROUPS, Factor, Groups, member
from sickbay.model.scope import MAX_NAME, Scope, at, check_name
from sickbay.study.text import Places


class Grouping:
    """A study's groups, with its files read and its options applied.

    `entries` is [groups] as it then stands, which depends on no file, and `matrices` has each factor's
    contacts.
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
    """A section with each entry that is `by` a factor written out as NAME[label], once for each of its
    labels.

    The column of a series is that of the label in a table that `is_long`, and is otherwise named by the
    label.
    """
    written = {}
    for name, entry in entries.items():
        with at(place := places(section, name)):
            value = entry.get("value")
            if isinstance(value, Mapping) != ("by" in entry and section == "totals"):
                remedy = (
                    'Write it like { model = "ever(I)", by = "age", value = { child = 40, adult = 25 } }.'
                )
                raise InputError(
                    "A total has a value for each group exactly when it is by a factor.", remedy=remedy
                )
            if "by" not in entry:
                written[name] = entry
                continue
            if scope.groups is None:
                raise InputError(f'"{name}" is by group, but there are none.', remedy="Add [groups.NAME].")
            labels = scope.groups.factors[scope.groups.factor(entry["by"])].labels
            measure = Measure.read({key: item for key, item in entry.items() if key != "by"})
            by_group = [word for word in measure.names if word in scope.known and scope.is_by_group(word)]
            if section == "totals":
                chosen = (labels[i] for i in match_labels(value, labels, place))
                keys = {label: {"value": n} for label, n in zip(chosen, value.values(), strict=True)}
            else:
                column = entry.get("column", name if is_long else "{}")
                each = {
                    k: column.replace("{}", k) if "{}" in column else group_column(column, k) for k in labels
                }
                keys = {label: {"column": heading} for label, heading in each.items()}
            for label, more in keys.items():
                one = measure.substituted({word: member(word, label) for word in by_group})
                written[member(name, label)] = replace(one, other={**one.other, **more}).written
    return written
