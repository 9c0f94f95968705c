"""SHIM: the old names, until the forecast has moved to `selection.averaging`."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from sickbay.selection import space
from sickbay.selection.ranges import Assumptions
from sickbay.study.disease import Knowledge


def space_for(columns: Any, ranges: Any) -> Any:
    new = space.space_for(columns, Assumptions(Knowledge(bounds=ranges)))
    return SimpleNamespace(**vars(new), tables=lambda choice: (new.drafted(choice)[0].tables(), choice))
