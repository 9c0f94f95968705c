"""The library of named models, and applying one to a table."""

from __future__ import annotations

from pathlib import Path

from sickbay.errors import InputError
from sickbay.selection.columns import Columns
from sickbay.study.study import Study

LIBRARY = Path(__file__).parents[1] / "examples" / "library"


def named_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(LIBRARY.glob("*.toml")) if path.stem != "about"}


def applied(name: str, columns: Columns) -> Study:
    """A named model on these data. Its own [observe] says which stages census columns count, in order."""
    study = Study.read(named_models()[name])
    stages = [entry["model"] for entry in study.tables["observe"].values()]
    if len(columns.census) > len(stages) or len(columns.new) > 1:
        cause = (
            f"{name} can be fitted to {len(stages)} census "
            f"column{'s' * (len(stages) > 1)} and one of new cases."
        )
        raise InputError(cause, columns.counts.name, "Name fewer columns, or write a study.")
    models = dict(zip(columns.census, stages, strict=False))
    models |= dict.fromkeys(columns.new, f"new({stages[0]})" if columns.uses_likelihood else stages[0])
    # Everyone infected passes through the stage that the first cases start in.
    first = next(c for c, count in study.tables["initial"].items() if count == "seed")
    tables = columns.tables(models, f"ever({first})", {})
    seed = {"bounds": [0.001, max(columns.population / 10, 1)], "value": 1}
    tables["parameters"] = study.tables["parameters"] | {"seed": seed} | tables["parameters"]
    # The first row of new cases covers an interval, which must come after the first cases.
    lead = study.tables.get("data", {}).get("first_day", 0) + columns.counts.spacing * columns.uses_likelihood
    tables["data"]["first_day"] = lead
    return Study.from_tables(study.tables | tables, source=columns.counts)
