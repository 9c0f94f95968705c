"""The result of `example`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from sickbay.results.numbers import Numbers, key, table, unsaved


@dataclass(frozen=True)
class About:
    title: str
    source: str
    commands: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class ExampleNumbers(Numbers):
    """Either all the `examples`, or the files `copied` from one, with `commands` to try on them."""

    command = "example"
    examples: Mapping[str, About] | None = key(optional=True)
    listing: pd.DataFrame | None = table("examples", optional=True)
    copied: tuple[str, ...] | None = key(optional=True)
    commands: tuple[str, ...] | None = key(optional=True)
    about: About | None = unsaved()
