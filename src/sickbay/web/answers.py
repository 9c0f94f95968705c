"""What the page asks, and the call of a verb that the answers stand for.

Only what is declared here reaches a verb, and no answer can be a path.
"""

from __future__ import annotations

import ast
import datetime
import json
import re
import shlex
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from sickbay.errors import InputError, suggest

PACKAGE = Path(__file__).parents[1]
DISEASES = {
    path.stem: tomllib.loads(path.read_text("utf-8"))["title"]
    for path in sorted(PACKAGE.glob("diseases/*.toml"))
}
VERBS = ("analyse", "forecast", "trace")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

Text = Annotated[str, Field(max_length=500)]
When = datetime.date | float


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Answers(_Strict):
    """One tab's form. What is left blank is left to the verb."""

    reading: dict[Annotated[str, Field(pattern="^[a-z_]+$")], bool | int | Text] = {}
    roles: dict[Text, Literal["new", "census", "isolated", "cumulative"]] = {}
    population: float | None = None
    total: float | None = None
    disease: str | None = None
    intervention: list[When] = Field(default=[], max_length=20)
    sizes: dict[Text, float] = {}
    days: float | None = None
    capacity: float | None = None
    fewer_contacts: float | None = None
    """The percentage by which a what-if cuts contacts."""
    act_from: When | None = None
    id: Text | None = None
    last_day_ill: Text | None = None
    room: list[Text] = []

    @field_validator("reading")
    @classmethod
    def _numbers_in_quotes(cls, reading: dict[str, Any]) -> dict[str, Any]:
        def is_number(name: str, value: Any) -> bool:
            return name in ("year", "header") and isinstance(value, str) and value.isdecimal()

        return {name: int(value) if is_number(name, value) else value for name, value in reading.items()}

    @field_validator("intervention", "room", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return given if isinstance(given, list) else [given]

    @field_validator("disease")
    @classmethod
    def _bundled(cls, name: str | None) -> str | None:
        if name is not None and name not in DISEASES:
            raise ValueError(suggest(name, DISEASES))
        return name


def read_answers(content: bytes) -> Answers:
    """The page's answers as JSON, also once an editor has saved them with a byte-order mark or as UTF-16."""
    place, again = "The answers", "Mend that, or fill in the form again."
    try:
        given = json.loads(content)
    except json.JSONDecodeError as error:
        raise InputError(f"This is not JSON ({error.msg}).", f"{place}, line {error.lineno}", again) from None
    except (ValueError, RecursionError):
        raise InputError("This cannot be read as JSON in UTF-8.", place, again) from None
    if not isinstance(given, dict):
        raise InputError("These are not answers that sickbay saved.", place, "Fill in the form again.")
    try:
        # Pydantic's own parser refuses what could not be saved again, such as half of a surrogate pair.
        return Answers.model_validate_json(json.dumps(given))
    except ValidationError as error:
        fault = error.errors()[0]
    name, value = str(next(iter(fault["loc"]), "")), json.dumps(fault["input"], ensure_ascii=False)[:60]
    if fault["type"] == "extra_forbidden":
        raise InputError(f'"{name}" is not a question.', place, suggest(name, Answers.model_fields))
    remedy = str(fault["ctx"]["error"]) if fault["type"] == "value_error" else f"{fault['msg']}."
    if name in ("intervention", "act_from") and not isinstance(fault["input"], list):
        remedy = 'Write a date as "2025-01-29", or give a day number.'
    raise InputError(f"{value} cannot be used here.", f"{place}, {name}" if name else place, remedy)


_STAGES: Any = {"in_bed": "census", "convalescent": "census"}
_IF_HALVED: Any = {"disease": "influenza", "capacity": 200, "fewer_contacts": 50}
EXAMPLES = {
    "school": ("boarding-school/counts.csv", Answers(roles=_STAGES, population=763, total=512)),
    "so-far": ("forecast/so-far.csv", Answers(roles={"in_bed": "census"}, population=763, **_IF_HALVED)),
    "ship": ("ship/ship.csv", Answers(population=56)),
}


def file_name(given: str) -> str:
    """An upload's name, made safe to store. It is always a table's: a study could name other files."""
    name = re.sub(r"[^\w .()-]", "_", re.split(r"[/\\]", given)[-1])[-60:].strip(" .-") or "data"
    if re.match(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", name, re.IGNORECASE):
        name = f"_{name}"  # Windows takes these for devices.
    return name if name.lower().endswith(_TABLE_SUFFIXES) else f"{name}.txt"


@dataclass(frozen=True)
class Call:
    """A verb on a file. `reading` and `options` hold plain data only."""

    verb: str
    file: str
    reading: dict[str, Any]
    options: dict[str, Any]

    def python(self) -> str:
        arguments = [repr(self.file), *(f"{name}={value!r}" for name, value in self.options.items())]
        if self.reading:
            fields = ", ".join(f"{name}={value!r}" for name, value in self.reading.items())
            arguments.append(f"reading=sickbay.Reading({fields})")
        listed = "".join(f"    {argument},\n" for argument in arguments)
        return (
            f'import sickbay\n\nresult = sickbay.{self.verb}(\n{listed})\nresult.save("sickbay-{self.verb}")'
        )

    def command(self) -> str:
        words = ["sickbay", self.verb, self.file]
        for name, value in (self.options | self.reading).items():
            words += _typed(name, value)
        return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _typed(name: str, value: Any) -> list[str]:
    flag = f"--{name.replace('_', '-')}"
    if isinstance(value, bool):
        return [flag if value else "--additions" if name == "versions" else f"--no-{flag[2:]}"]
    if name == "sizes":
        value = ",".join(f"{label}={size}" for label, size in value.items())
    return [
        word for item in (value if isinstance(value, list | dict) else [value]) for word in (flag, str(item))
    ]


def call_for(verb: str, file: str, answers: Answers, preview: dict[str, Any]) -> Call:
    """Answers about columns or groups that this file lacks are not shown on the page, and not used."""
    options: dict[str, Any] = {"population": _plain(answers.population), "disease": answers.disease}
    reading = dict(answers.reading)
    if verb == "trace":
        options |= _of_people(answers, preview)
        reading.pop("time", None)
    else:
        options |= _of_counts(answers, preview)
        if options.get("sizes"):
            reading["group"], options["population"] = preview["group"], None
    if verb == "forecast":
        options |= {"days": _plain(answers.days), "capacity": _plain(answers.capacity)} | _what_if(answers)
    return Call(
        verb, file, reading, {k: value for k, value in options.items() if value not in (None, [], {})}
    )


def _plain(value: When | None) -> Any:
    if isinstance(value, datetime.date):
        return value.isoformat()
    return int(value) if value is not None and value % 1 == 0 else value


def _of_counts(answers: Answers, preview: dict[str, Any]) -> dict[str, Any]:
    def having(*roles: str) -> list[str]:
        return [name for name in preview["counts"] if answers.roles.get(name) in roles]

    if preview["line_list"]:
        columns = {"new": ["cases"]}
    else:
        columns = {"census": having("census", "isolated")}
        columns |= {role: having(role) for role in ("new", "cumulative", "isolated")}
    if not any(columns.values()):
        raise InputError("No column has been chosen.", "`new`", "Say what at least one of them counts.")
    groups = [] if "only" in answers.reading else preview["groups"]
    if unsized := [label for label in groups if label not in answers.sizes]:
        remedy = "Give every group's size, or choose one `reading.only`."
        raise InputError(f'"{unsized[0]}" has no size.', "`sizes`", remedy)
    return columns | {
        "total": _plain(answers.total),
        "intervention": [str(_plain(when)) for when in answers.intervention],
        "sizes": {label: _plain(answers.sizes[label]) for label in groups},
    }


def _what_if(answers: Answers) -> dict[str, Any]:
    if answers.fewer_contacts is None:
        return {}
    if not 0 < answers.fewer_contacts <= 100:
        raise InputError("This is not a percentage.", "`what_if`", "Give a number above 0, and up to 100.")
    change = {"contact": f"{1 - answers.fewer_contacts / 100:g}"}
    if answers.act_from is not None:
        change["from"] = str(_plain(answers.act_from))
    return {"what_if": {",".join(f"{name}={text}" for name, text in change.items()): change}}


def _of_people(answers: Answers, preview: dict[str, Any]) -> dict[str, Any]:
    def known(name: str | None) -> str | None:
        return name if name in preview["columns"] else None

    first: Any = min(answers.intervention, key=lambda when: (isinstance(when, float), when), default=None)
    day = datetime.timedelta(1) if isinstance(first, datetime.date) else 1
    return {
        "id": known(answers.id),
        "onset": preview["time_columns"][0] if len(preview["time_columns"]) == 1 else None,
        "last_day_ill": known(answers.last_day_ill),
        "room": [name for name in answers.room if known(name)],
        "d_day": None if first is None else str(_plain(first - day)),
    }


# The label of the field that stands for each argument.
LABELS = {
    "population": "People at risk",
    "total": "People ill in the whole outbreak",
    "disease": "Disease",
    "intervention": "When measures began",
    "d_day": "When measures began",
    "new": "New cases",
    "incidence": "New cases",
    "census": "People ill now",
    "prevalence": "People ill now",
    "isolated": "People ill now, kept apart",
    "cumulative": "Running total of cases",
    "sizes": "People in each group",
    "days": "Days ahead",
    "capacity": "Beds",
    "what_if": "What if contacts fell",
    "act_from": "Starting on",
    "id": "Column of names or numbers",
    "onset": "Column of dates",
    "last_day_ill": "Column of the last day ill",
    "room": "Columns of rooms or classes",
    "reading.time": "Column of dates",
    "reading.sheet": "Sheet",
    "reading.header": "Row of column names",
    "reading.date_order": "Order of dates",
    "reading.year": "Year of the first row",
    "reading.weeks": "Week numbers",
    "reading.dated_by": "A week's date is its",
    "reading.line_list": "Each row is",
    "reading.gaps": "Days left out",
    "reading.missing": "Sign for a missing value",
    "reading.decimal": "Decimal mark",
    "reading.encoding": "Text encoding",
    "reading.group": "Column of groups",
    "reading.only": "Group to look at",
}


def wording(argument: str, literal: str) -> str | None:
    """An argument as the page labels it."""
    if argument not in LABELS:
        return None
    try:
        value = ast.literal_eval(literal) if literal else None
    except (ValueError, SyntaxError):
        value = literal
    if isinstance(value, bool):
        value = "one case" if value else "a day's or week's counts"
    return f"“{LABELS[argument]}”" if value is None else f"“{LABELS[argument]}: {value}”"
