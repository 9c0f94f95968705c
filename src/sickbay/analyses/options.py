"""Checks on how a verb's options go together."""

from __future__ import annotations

from collections.abc import Mapping

from sickbay.errors import InputError


def require_with(needed: str, present: bool, given: Mapping[str, bool]) -> None:
    """Refuse any flag that is `given` while the one that it depends on is not `present`."""
    for flag, is_given in given.items():
        if is_given and not present:
            raise InputError(f"This has no effect without {needed}.", flag, f"Add {needed}, or leave it out.")
