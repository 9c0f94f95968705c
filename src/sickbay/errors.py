"""Errors with a place, a cause and a remedy."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType
from typing import Any


class SickbayError(Exception):
    """Work that could not be done. The command line exits with status 1."""

    def __init__(self, cause: str, place: str = "", remedy: str = "") -> None:
        super().__init__(cause, place, remedy)
        self.cause = cause
        self.place = place
        self.remedy = remedy

    def __str__(self) -> str:
        located = f"{self.place}: {self.cause}" if self.place else self.cause
        return f"{located} {self.remedy}".rstrip()

    def fields(self) -> dict[str, str]:
        return {"place": self.place, "cause": self.cause, "remedy": self.remedy}


class InputError(SickbayError):
    """Input that the user must change. The command line exits with status 2."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy for an unknown word: the nearest choice, or else a list of them."""
    known = list(choices)
    by_lower = {choice.lower(): choice for choice in known}
    near = difflib.get_close_matches(word.lower()[:80], by_lower, n=1, cutoff=0.6)
    if near:
        return f'Did you mean "{by_lower[near[0]]}"?'
    if not known:
        return ""
    return f"Choose from: {', '.join(known[:20])}{', ...' if len(known) > 20 else '.'}"


def require_choice(name: str, value: str, choices: Iterable[str]) -> None:
    """Refuse an option whose value is not one of its choices."""
    known = list(choices)
    if value not in known:
        raise InputError(f'"{value}" is not a choice here.', name, suggest(str(value), known))


def require_range(name: str, value: Any, lowest: float, highest: float) -> None:
    """Refuse an option outside its documented limits. NaN is outside every range."""
    if not lowest <= value <= highest:
        raise InputError(f"{value} is out of range.", name, f"Give a value from {lowest:,} to {highest:,}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        remedy = f'Install it from a checkout of sickbay with: pip install ".[{extra}]" (sickbay[{extra}]).'
        raise SickbayError(f"This needs {module}, which is not installed.", remedy=remedy) from error
