"""The bundled examples."""

from __future__ import annotations

import os
import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from sickbay.analyses.record import Record
from sickbay.errors import InputError, SickbayError, suggest

EXAMPLES = Path(__file__).parents[1] / "examples"
_ABOUT = "about.toml"


def example(
    name: str | None = None, *, into: str | os.PathLike[str] = ".", seed: int = 0, workers: int | None = None
) -> Record:
    """List the bundled examples, or copy one's files `into` a folder. No file of the user's is replaced."""
    known: dict[str, dict[str, Any]] = {
        path.parent.name: tomllib.loads(path.read_text("utf-8"))
        for path in sorted(EXAMPLES.glob(f"*/{_ABOUT}"))
    }
    if name is None:
        table = pd.DataFrame({"name": list(known), "title": [about["title"] for about in known.values()]})
        findings = ["Copy one into this folder with: sickbay example NAME"]
        return Record(
            "example", "Bundled examples", findings, values={"examples": known}, tables={"examples": table}
        )
    if name not in known:
        raise InputError(f'"{name}" is not a bundled example.', remedy=suggest(name, known))
    files = {
        Path(into) / p.name: p.read_bytes() for p in sorted((EXAMPLES / name).iterdir()) if p.name != _ABOUT
    }
    try:
        for target, content in files.items():
            if target.exists() and target.read_bytes() != content:
                raise InputError(
                    "This file exists already, so nothing was copied.", str(target), "Use an empty folder."
                )
        Path(into).mkdir(parents=True, exist_ok=True)
        for target, content in files.items():
            target.write_bytes(content)
    except OSError as error:
        raise SickbayError(f"The example could not be copied: {error.strerror}.", str(into)) from error
    about, copied = known[name], [str(target) for target in files]
    findings = [
        f"Copied {', '.join(copied)}.",
        f"Source: {about['source']}.",
        *(f"Try: {c}" for c in about["commands"]),
    ]
    return Record(
        "example", about["title"], findings, values={"copied": copied, "commands": about["commands"]}
    )
