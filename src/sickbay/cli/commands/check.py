"""sickbay check"""

from typing import Annotated, Any

from typer import Argument, Option

import sickbay
from sickbay.cli.options import DataFile


def check(
    source: Annotated[str, Argument(metavar="STUDY_OR_TABLE", help="A .toml study, or a data file.")],
    overrides: Any,
    reading: Any,
    data: DataFile = None,
    cumulative: Annotated[list[str] | None, Option(metavar="COL", help="A column of running totals.")] = None,
    r0_against: Annotated[
        str | None,
        Option(metavar="NAME", help="Find where R0 crosses 1 as this parameter or initial count varies."),
    ] = None,
) -> Any:
    """Show how a study or a table was understood."""
    return sickbay.check(
        source,
        data=data,
        overrides=overrides,
        reading=reading,
        cumulative=cumulative or (),
        r0_against=r0_against,
    )
