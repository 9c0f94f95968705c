"""Opening a saved result."""

from __future__ import annotations

import importlib.util
import os
from pathlib import Path

from sickbay.report import saved
from sickbay.report.result import Result


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a saved result, from this release or an earlier one.

    Args:
        folder: The folder that a command or `Result.save` wrote, its result.json, or the page's download.

    Returns:
        The result, of the same class as the verb gave.

    Example:
        >>> import sickbay
        >>> sickbay.load(sickbay.example().save("examples"))["command"]
        'example'
    """
    record = saved.unpack(Path(folder).expanduser())
    if not importlib.util.find_spec(f"sickbay.api.{record.command}"):
        return Result.of_record(record)
    module = importlib.import_module(f"sickbay.api.{record.command}")
    kind: type[Result] = getattr(module, f"{record.command.capitalize()}Result")
    return kind.of_record(record)
