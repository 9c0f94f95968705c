"""sickbay seasons"""

import contextlib
from pathlib import Path
from typing import Annotated, Any

from typer import Context

import sickbay
from sickbay.cli.columns import Starts
from sickbay.cli.flags import option
from sickbay.cli.options import Output, Scheduler, Seed, TableFile, Workers, given, pairs, parse_numbers
from sickbay.cli.reading import ReadingFlags

_FIND, _FIT, _RUN = "Finding outbreaks", "Fitting", "Long runs"


def seasons(
    context: Context,
    table: TableFile,
    reading: ReadingFlags,
    overrides: dict[str, float],
    output: Output,
    new: Annotated[str | None, option("--new", "COL", "The column of new cases.")] = None,
    population: Annotated[str | None, option("--population", "COL|N", "A column, or one number.")] = None,
    flag: Annotated[str | None, option("--flag", "COL", "A column that marks epidemic weeks.", _FIND)] = None,
    holidays: Annotated[
        str, option("--holidays", "FILE|dips|none", "Which weeks are under-reported.", _FIND)
    ] = "dips",
    max_gap: Annotated[
        int | None, option("--max-gap", "WEEKS", "Longest gap filled. Default: 3.", _FIND)
    ] = None,
    threshold: Annotated[
        float | None, option("--threshold", "X", "Least peak, in baselines. Default: 1.4.", _FIND)
    ] = None,
    whole: Annotated[bool, option("--whole", None, "Each group is one outbreak already.", _FIND)] = False,
    between: Annotated[
        str | None, option("--between", "FIRST,LAST", "Only outbreaks that peak in these dates.", _FIND)
    ] = None,
    study: Annotated[Path | None, option("--study", "FILE", "A model in place of the SEIR.", _FIT)] = None,
    fit: Annotated[
        str, option("--fit", "daily|weekly", "Interpolated days, or weekly totals.", _FIT)
    ] = "daily",
    noise: Annotated[
        str | None, option("--noise", "negbin|poisson|normal", "Of weekly totals. Default: negbin.", _FIT)
    ] = None,
    rising: Annotated[bool, option("--rising", None, "Fit only up to each peak.", _FIT)] = False,
    bounds: Annotated[
        list[str] | None,
        option("--bounds", "NAME=LOW,HIGH", "Estimate within these, or NAME=free. Repeatable.", _FIT),
    ] = None,
    starts: Starts = None,
    draw: Annotated[
        list[str] | None,
        option("--draw", "NAME=LOW,HIGH", "Refit with random fixed values. Repeatable.", _FIT),
    ] = None,
    draws: Annotated[
        int | None, option("--draws", "N", "Refits of each outbreak. Default: 125.", _FIT)
    ] = None,
    timeout: Annotated[
        float | None, option("--timeout", "SECONDS", "Give up a fit after this.", _RUN)
    ] = None,
    resume: Annotated[
        Path | None, option("--resume", "FILE", "Keep finished fits here. Default: hidden, until done.", _RUN)
    ] = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> Any:
    """Cut the outbreaks out of years of weekly surveillance, and fit each."""
    folder = output.folder or (None if output.as_json else Path("sickbay-seasons"))
    hidden = (
        None if resume or folder is None else folder.resolve().parent / f".{folder.resolve().name}.resume"
    )
    result = sickbay.seasons(
        table,
        new=new,
        population=_column_or_number(population),
        flag=flag,
        holidays=holidays,
        whole=whole,
        between=None if between is None else between.split(","),
        study=study,
        fit=fit,
        noise=noise,
        rising=rising,
        overrides=overrides,
        bounds=_ranges("--bounds", bounds),
        starts=starts,
        draw=_ranges("--draw", draw),
        timeout=timeout,
        resume=resume or hidden,
        scheduler=scheduler,
        reading=reading,
        seed=seed,
        workers=workers,
        **given(max_gap=max_gap, threshold=threshold, draws=draws),
    )
    if folder and hidden and not result["unfinished"]:
        _remove_once_saved(context, hidden, folder / "result.json")
    return result


def _column_or_number(text: str | None) -> str | float | None:
    with contextlib.suppress(ValueError):
        return None if text is None else float(text.replace(",", ""))
    return text


def _ranges(flag: str, assignments: list[str] | None) -> dict[str, Any]:
    texts = pairs(flag, assignments)
    return {name: text if text == "free" else parse_numbers(flag, text, 2) for name, text in texts.items()}


def _remove_once_saved(context: Context, journal: Path, index: Path) -> None:
    """The folder is written after this command returns, and until then the journal is the only copy."""

    def identity() -> tuple[int, int] | None:
        return (index.stat().st_ino, index.stat().st_mtime_ns) if index.exists() else None

    earlier = identity()
    context.call_on_close(lambda: journal.unlink(missing_ok=True) if identity() != earlier else None)
