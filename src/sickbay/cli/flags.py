"""A flag: how it is declared, how its text becomes a keyword's value, and how that is typed again."""

from __future__ import annotations

import ast
import inspect
import re
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import typer

from sickbay.errors import InputError


@dataclass(frozen=True)
class Flag:
    """`usage` is "--days N", "--census COL..." if repeatable, "--whole" for a switch, or an operand: "TABLE".

    `read` makes the value from the text, or from the list of texts if the flag is repeatable. The value goes
    to the verb's keyword of the flag's name, or to `keyword`, and only if the flag was given.
    """

    usage: str
    help: str
    read: Callable[[Any], Any] = lambda given: given
    keyword: str = ""
    panel: str = "Options"

    @property
    def name(self) -> str:
        return re.split("[ /]", self.usage)[0]

    @property
    def is_operand(self) -> bool:
        return not self.usage.startswith("-")

    @property
    def argument(self) -> str:
        return self.keyword or self.name.strip("-[].").replace("-", "_").lower()

    def parameter(self, name: str) -> inspect.Parameter:
        """The flag as Typer takes it."""
        spelling, _, metavar = self.usage.partition(" ")
        kind: Any = self.read if self.read in (int, float) else str if metavar or self.is_operand else bool
        repeats = self.usage.endswith("...")
        if self.is_operand:
            absent = None if spelling.startswith("[") else ...
            declared = typer.Argument(absent, metavar=spelling, help=self.help, show_default=False)
        else:
            text = self.help + (" Repeatable." if repeats else "")
            shown: Any = {"metavar": metavar.removesuffix("...") or None, "rich_help_panel": self.panel}
            declared = typer.Option(None, spelling, help=text, show_default=False, **shown)
        annotation = (list[kind] if repeats else kind) | None
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=declared, annotation=annotation
        )

    def value(self, given: Any) -> Any:
        try:
            return self.read(given)
        except InputError as error:
            raise InputError(error.cause, self.name, error.remedy) from None

    def words(self, value: Any) -> list[str]:
        """The words that would give this value."""
        if isinstance(value, bool):
            on, _, off = self.usage.partition(" ")[0].partition("/")
            return [on] if value else [off] if off else ["no", on]
        if isinstance(value, dict):
            value = [f"{name}={_text(item)}" for name, item in value.items()]
        items = value if isinstance(value, list) and self.usage.endswith("...") else [value]
        return [word for item in items for word in (self.name, _text(item))[self.is_operand :]]

    def typed(self, literal: str) -> str:
        """The flag as it is typed, with the value whose Python text is `literal`, if there is one."""
        try:
            return shlex.join(self.words(ast.literal_eval(literal or "True")))
        except (ValueError, SyntaxError):
            return f"{self.name} {literal}"


def _text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ",".join(map(_text, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def panel(heading: str, *flags: Flag) -> list[Flag]:
    """Flags that --help lists under one heading."""
    return [replace(flag, panel=heading) for flag in flags]


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f'"{text}" is not a number.', remedy="Write decimals with a point: 2.5.") from None


def people(text: str) -> float:
    """A number of people, perhaps with the thousands marks that sickbay itself prints."""
    return number(text.replace(",", "") if re.fullmatch(r"[\d,]+,\d{3}(\.\d*)?", text) else text)


def whole_people(text: str) -> int:
    if not (count := people(text)).is_integer():
        raise InputError(f'"{text}" is not a whole number.', remedy="Give the number of people.")
    return int(count)


def each_number(texts: Iterable[str]) -> list[float]:
    return [number(text) for text in texts]


def numbers(count: int) -> Callable[[str], tuple[float, ...]]:
    """Reads that many numbers, separated by commas."""

    def read(text: str) -> tuple[float, ...]:
        if len(values := each_number(text.split(","))) != count:
            raise InputError(f'"{text}" is not {count} numbers.', remedy="Separate the numbers with commas.")
        return tuple(values)

    return read


def named(read: Callable[[str], Any] = str) -> Callable[[Iterable[str]], dict[str, Any]]:
    """Reads repeated NAME=TEXT."""

    def read_all(assignments: Iterable[str]) -> dict[str, Any]:
        values = {}
        for assignment in assignments:
            name, equals, text = assignment.partition("=")
            if not equals:
                raise InputError(f'"{assignment}" has no "=".', remedy="Write NAME=VALUE.")
            values[name.strip()] = read(text.strip())
        return values

    return read_all


def split(given: str | list[str]) -> list[str]:
    return [part for text in ([given] if isinstance(given, str) else given) for part in text.split(",")]


def range_or_free(text: str) -> str | tuple[float, ...]:
    return text if text == "free" else numbers(2)(text)


def number_or_column(text: str) -> float | str:
    try:
        return people(text)
    except InputError:
        return text


def numbers_or_file(text: str) -> tuple[float, ...] | str:
    is_list = "," in text and not Path(text).suffix.lstrip(".").isalpha()
    return tuple(each_number(text.split(","))) if is_list else text


def sizes_or_file(text: str) -> dict[str, float] | str:
    is_list = "=" in text and not Path(text).is_file()
    # The comma in child=3,000 is a thousands mark.
    return named(people)(re.split(r",(?!\d{3}(?:,|$))", text)) if is_list else text


def grid_values(text: str) -> tuple[float, ...]:
    if ":" not in text:
        return tuple(each_number(text.split(",")))
    parts = each_number(text.split(":"))
    if len(parts) != 3 or parts[2] not in range(2, 1000):
        raise InputError(f'"{text}" is not FROM:TO:COUNT.', remedy="Write 1:2:5 for five values from 1 to 2.")
    first, last, count = parts
    return tuple(float(f"{first + (last - first) * i / (count - 1):.6g}") for i in range(int(count)))


def scenarios(texts: Iterable[str]) -> dict[str, dict[str, str]]:
    # A comma inside brackets belongs to an expression, as in min(a, b).
    return {text: named()(re.split(r",(?=[^,()]*=)", text)) for text in texts}
