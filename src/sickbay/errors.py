"""Errors with a place, a cause and a remedy.

An error or a finding names a verb's argument in backticks, as Python writes it: `population`,
`reading.time` or `bounds={'latent': (1, 2)}`. Each front end words those in its own way, through `reworded`.
"""

from __future__ import annotations

import difflib
import importlib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

# From an argument's name and its value's Python text (or "") to a front end's words, if it has any.
Wording = Callable[[str, str], str | None]
_ARGUMENT = re.compile(r"`([a-z][a-z0-9_.]*)(?:=([^`\n]+))?`")


def reworded(text: str, wording: Wording) -> str:
    """`text` with the arguments that it names in a front end's words."""
    return _ARGUMENT.sub(lambda found: wording(found[1], found[2] or "") or found[0], text)


@dataclass(frozen=True)
class Question:
    """The `argument` that would settle an error, such as "reading.date_order", for a front end to ask for.

    Each of the `choices` is a value with its plain words. Without any, the user types the value.
    """

    argument: str
    choices: tuple[tuple[Any, str], ...] = ()


class SickbayError(Exception):
    """Work that could not be done. The command line exits with status 1.

    Args:
        cause: What is wrong.
        place: The file and row, or the argument, where it is wrong.
        remedy: What to do about it.
        question: The argument that would settle it, with its choices, if the input was only ambiguous.
    """

    def __init__(
        self, cause: str, place: str = "", remedy: str = "", question: Question | None = None
    ) -> None:
        super().__init__(cause, place, remedy)
        self.question = question
        self.cause = cause
        self.place = place
        self.remedy = remedy

    def __str__(self) -> str:
        located = f"{self.place}: {self.cause}" if self.place else self.cause
        return f"{located} {self.remedy}".rstrip()

    @property
    def argument(self) -> str | None:
        """The name of the argument at fault, if the place is one."""
        found = _ARGUMENT.fullmatch(self.place)
        return found[1] if found else None

    def fields(self) -> dict[str, str]:
        return {"place": self.place, "cause": self.cause, "remedy": self.remedy}

    def reworded(self, wording: Wording) -> SickbayError:
        cause, place, remedy = (reworded(text, wording) for text in (self.cause, self.place, self.remedy))
        return type(self)(cause, place, remedy, self.question)


class InputError(SickbayError):
    """Input that the user must change. The command line exits with status 2."""


class CancelledError(SickbayError):
    """Work that was stopped through a verb's `cancel`."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy for an unknown word: the nearest choice, or else a list of them."""
    known = list(choices)
    by_lower = {choice.lower(): choice for choice in known}
    near = difflib.get_close_matches(word.lower()[:80], by_lower, n=1, cutoff=0.6)
    near = near or [choice for choice in by_lower if len(word) > 2 and word.lower() in choice]
    if len(near) == 1:
        return f'Did you mean "{by_lower[near[0]]}"?'
    if not known:
        return ""
    return f"Choose from: {', '.join(known[:20])}{', ...' if len(known) > 20 else '.'}"


def _place(name: str) -> str:
    return f"`{name}`" if _ARGUMENT.fullmatch(f"`{name}`") else name


def require_choice(name: str, value: str, choices: Iterable[str]) -> None:
    """Refuse an option whose value is not one of its choices."""
    known = list(choices)
    if value not in known:
        raise InputError(f'"{value}" is not a choice here.', _place(name), suggest(str(value), known))


def require_range(name: str, value: Any, lowest: float, highest: float) -> None:
    """Refuse an option outside its documented limits. NaN is outside every range."""
    if not lowest <= value <= highest:
        raise InputError(
            f"{value} is out of range.", _place(name), f"Give a value from {lowest:,} to {highest:,}."
        )


def require_with(needed: str, present: bool, given: Mapping[str, bool]) -> None:
    """Refuse any argument that is `given` while the one that it depends on is not `present`."""
    for name, is_given in given.items():
        if is_given and not present:
            cause = f"This has no effect without {_place(needed)}."
            raise InputError(cause, _place(name), f"Add {_place(needed)}, or leave it out.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        remedy = f'Install it from a checkout of sickbay with: pip install ".[{extra}]" (sickbay[{extra}]).'
        raise SickbayError(f"This needs {module}, which is not installed.", remedy=remedy) from error
