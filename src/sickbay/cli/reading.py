"""The flags that say how to read a data file. A command receives them as its parameter `reading`."""

from typing import Annotated, Any

from sickbay.cli.flags import option

# What a command writes as the type of `reading`: the real one, sickbay.data.Reading, would load pandas.
ReadingFlags = Any


def _flag(name: str, metavar: str | None, text: str) -> Any:
    return option(name, metavar, text, "Reading the data", show_default=False)


def reading(
    time: Annotated[str | None, _flag("--time", "COL", "The time column, or YEAR,WEEK.")] = None,
    weeks: Annotated[str | None, _flag("--weeks", "iso|mmwr|jan1", "How weeks are numbered.")] = None,
    date_order: Annotated[
        str | None, _flag("--date-order", "dmy|mdy|ymd", "The order in 01/02/2024.")
    ] = None,
    group: Annotated[str | None, _flag("--group", "COL", "The column that tells series apart.")] = None,
    only: Annotated[str | None, _flag("--only", "VALUE", "Read only this group.")] = None,
    gaps: Annotated[
        str | None, _flag("--gaps", "HOW", "Days left out are missing (the default), zero or carried.")
    ] = None,
    closed: Annotated[
        list[str] | None, _flag("--closed", "DAYS", "Days without reporting, such as sat,sun,2024-12-25.")
    ] = None,
    closed_as: Annotated[
        str | None, _flag("--closed-as", "HOW", "Closed days' cases are missing (the default) or carried.")
    ] = None,
    line_list: Annotated[
        bool | None, _flag("--line-list/--no-line-list", None, "Whether each row is one case.")
    ] = None,
    sheet: Annotated[str | None, _flag("--sheet", "NAME", "A workbook's sheet, by name or number.")] = None,
    header: Annotated[int | None, _flag("--header", "ROW", "The row of column names; 0 for none.")] = None,
    encoding: Annotated[str | None, _flag("--encoding", "NAME", "Such as utf-8, cp1252 or cp1251.")] = None,
    separator: Annotated[str | None, _flag("--separator", "CHAR", "A character, tab or space.")] = None,
    decimal: Annotated[str | None, _flag("--decimal", "point|comma", "The decimal mark.")] = None,
) -> ReadingFlags:
    flags = dict(locals())
    from sickbay.data import Reading

    return Reading(**flags)
