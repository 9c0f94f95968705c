"""sickbay rt"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import sickbay
from sickbay.cli.flags import option
from sickbay.cli.options import Seed, TableFile, Workers, given, parse_numbers
from sickbay.cli.reading import ReadingFlags

_serial = partial(option, panel="Serial interval")


def rt(
    table: TableFile,
    new: Annotated[str, Option("--new", metavar="COL", help="The column of new local cases.")],
    reading: ReadingFlags,
    overrides: dict[str, float],
    serial_interval: Annotated[str | None, _serial("--serial-interval", "MEAN,SD", "In days.")] = None,
    serial_uncertainty: Annotated[
        str | None, _serial("--serial-uncertainty", "SD,SD", "The SDs of that mean and of that SD.")
    ] = None,
    serial_bounds: Annotated[
        str | None,
        _serial("--serial-bounds", "A,B,C,D", "The mean lies from A to B, and the SD from C to D."),
    ] = None,
    serial_table: Annotated[
        str | None, _serial("--serial-table", "FILE|P0,P1,...", "The chances of 0, 1, 2... days.")
    ] = None,
    study: Annotated[
        Path | None, _serial("--study", "STUDY", "Use this model's generation time, and draw its own Rt.")
    ] = None,
    imported: Annotated[
        str | None, Option("--imported", metavar="COL", help="A column of further cases, infected elsewhere.")
    ] = None,
    cumulative: Annotated[bool, Option("--cumulative", help="The columns hold running totals.")] = False,
    window: Annotated[int | None, Option("--window", metavar="DAYS", help="Default: 7.")] = None,
    prior: Annotated[str | None, Option("--prior", metavar="MEAN,SD", help="Of Rt. Default: 5,5.")] = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> Any:
    """Estimate the reproduction number over time from new cases."""
    listed = (
        serial_table is not None
        and "," in serial_table
        and not Path(serial_table).suffix.lstrip(".").isalpha()
    )
    options = given(
        serial_interval=_numbers("--serial-interval", serial_interval, 2),
        serial_uncertainty=_numbers("--serial-uncertainty", serial_uncertainty, 2),
        serial_bounds=_numbers("--serial-bounds", serial_bounds, 4),
        serial_table=_numbers("--serial-table", serial_table) if listed else serial_table,
        prior=_numbers("--prior", prior, 2),
        study=study,
        imported=imported,
        window=window,
    )
    return sickbay.rt(
        table,
        new=new,
        cumulative=cumulative,
        overrides=overrides,
        reading=reading,
        seed=seed,
        workers=workers,
        **options,
    )


def _numbers(flag: str, text: str | None, count: int | None = None) -> tuple[float, ...] | None:
    return None if text is None else parse_numbers(flag, text, count)
