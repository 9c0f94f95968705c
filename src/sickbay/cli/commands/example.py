"""sickbay example"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sickbay


def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to copy.")] = None,
    into: Annotated[Path, Option(metavar="DIR", help="The folder to copy it into.")] = Path(),
) -> Any:
    """List the bundled examples, or copy one here."""
    return sickbay.example(name, into=into)
