"""A process that does the page's work, so that a crash or a cancel leaves the server running.

It takes one request a line on standard input, and answers in lines of JSON: any number with `progress`, and
then one with a `value` or a `problem`.
"""

from __future__ import annotations

import contextlib
import json
import os
import queue
import shutil
import sys
import threading
import traceback
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sickbay
from sickbay.errors import InputError, SickbayError, reworded, suggest
from sickbay.web.answers import PACKAGE, Call, wording

PREFIX = "sickbay-page-"
_MAX_CURVES, _MAX_POINTS, _MAX_CHOICES = 6, 2000, 200
Send = Callable[..., None]


def problem(error: SickbayError) -> dict[str, Any]:
    """An error as the page shows it: its text, the field at fault, and any question that would settle it."""
    shown = {"text": str(error.reworded(wording)), "field": error.argument}
    if (question := error.question) is None:
        return shown
    asked = {"argument": question.argument, "choices": question.choices}
    cause = reworded(f"{error.place}: {error.cause}".removeprefix(": "), wording)
    return shown | {"question": asked | {"text": cause, "label": wording(question.argument, "")}}


def _reading(fields: dict[str, Any]) -> sickbay.Reading:
    known = sickbay.Reading.__dataclass_fields__
    for name in fields.keys() - known:
        raise InputError(f'"{name}" is not a way to read a file.', remedy=suggest(name, known))
    return sickbay.Reading(**fields)


def preview(send: Send, file: str, reading: dict[str, Any]) -> dict[str, Any]:
    """How a file is read, with the curves of its first few columns or groups."""
    checked = sickbay.check(file, reading=_reading(reading))
    counts, groups = list(checked["columns"]), checked["groups"]
    curves = []
    if "rows" in checked.tables:
        curves = [_curve(name, checked, name) for name in counts[:_MAX_CURVES]]
    elif counts:
        for label in groups[:_MAX_CURVES]:
            with contextlib.suppress(InputError):
                only = _reading(reading | {"group": checked["group"], "only": label})
                curves.append(_curve(f"{counts[0]}: {label}", sickbay.check(file, reading=only), counts[0]))
    columns = checked.to_frame("columns").iloc[:_MAX_CHOICES, 0].tolist()
    return {key: checked[key] for key in ("line_list", "time_columns", "group")} | {
        "findings": [reworded(text, wording) for text in checked.findings],
        "warnings": [reworded(text, wording) for text in checked.warnings],
        "dated": isinstance(checked["first"], str),
        # A line list's counts are not a column of its file.
        "columns": [name for name in columns if not (checked["line_list"] and name in counts)],
        "counts": counts[:_MAX_CHOICES],
        "groups": groups[:_MAX_CHOICES],
        "curves": curves,
    }


def _curve(label: str, checked: sickbay.Result, column: str) -> dict[str, Any]:
    from sickbay.report.text.wording import date
    from sickbay.results.record import plain

    rows = checked.to_frame("rows").tail(_MAX_POINTS)
    days = rows["day"] - rows["day"].iloc[0]
    first = rows["date"].iloc[0] if isinstance(checked["last"], str) else checked["last"] - days.iloc[-1]
    ends = {"first": date(first, short=True), "last": date(checked["last"], short=True)}
    return {"label": label, "days": plain(days), "values": plain(rows[column])} | ends


def answer(send: Send, call: dict[str, Any], answers: str) -> None:
    """Run a verb, and leave report.html and results.zip in the working folder."""
    from sickbay.report.result import in_words_of

    asked = Call(**call)
    result = getattr(sickbay, asked.verb)(
        asked.file,
        reading=_reading(asked.reading),
        progress=lambda *step: send(progress=step),
        **asked.options,
    )
    send(progress=("Drawing the report", 0, 0))
    folder = in_words_of(result, wording).save("result")
    with zipfile.ZipFile("results.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.iterdir()):
            archive.write(path, path.name)
        archive.write(asked.file, f"repeat/{asked.file}")
        archive.writestr("repeat/answers.json", answers)
        archive.writestr("repeat/repeat.py", asked.python() + "\n")
    (folder / "report.html").replace("report.html")
    shutil.rmtree(folder)


def warm(send: Send, study: str) -> None:
    """Compile the solver and load the plotting library, while the user is still filling in the form."""
    sickbay.fit(PACKAGE / "examples" / study, starts=1, workers=1).plot()


def _listen(requests: queue.Queue[bytes], root: Path) -> None:
    for line in sys.stdin.buffer:
        requests.put(line)
    # The server was killed before it could clear up.
    if root.name.startswith(PREFIX):
        os.chdir(root.parent)
        shutil.rmtree(root, ignore_errors=True)
    os._exit(0)


def main(root: Path) -> None:
    channel = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)

    def send(**message: Any) -> None:
        # If the server is gone, `_listen` must be the one to end this process.
        with contextlib.suppress(OSError):
            print(json.dumps(message), file=channel, flush=True)

    requests: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_listen, args=(requests, root), daemon=True).start()
    tasks: dict[str, Callable[..., Any]] = {"preview": preview, "answer": answer, "warm": warm}
    _reading({})  # Load the reader before the first file comes.
    while True:
        task, folder, arguments = json.loads(requests.get())
        try:
            with contextlib.chdir(folder):
                value = tasks[task](send, **arguments)
            send(value=value)
        except SickbayError as error:
            send(problem=problem(error))
        except Exception as error:
            traceback.print_exc()
            send(
                problem={
                    "text": f"sickbay failed on this ({type(error).__name__}). Its terminal has the details."
                }
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
