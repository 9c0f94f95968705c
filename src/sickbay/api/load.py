"""Opening a saved result."""

from __future__ import annotations

import importlib.util
import os

from sickbay.data.table import expanded
from sickbay.errors import InputError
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
    path = expanded(folder)
    record = saved.unpack(path)
    name = f"sickbay.api.{record.command}"
    module = importlib.import_module(name) if importlib.util.find_spec(name) else None
    if (kind := getattr(module, f"{record.command.capitalize()}Result", None)) is None:
        cause = f'These are results of "{record.command}", which this sickbay does not have.'
        raise InputError(cause, str(path), "Upgrade sickbay to open them.")
    with saved.not_whole(path):
        return kind.of_record(record)
