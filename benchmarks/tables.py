"""Putting a benchmark's table into the docs."""

import re
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
DATA = DOCS.parents[1] / "shared" / "data"


def by_default(page, words=0):
    """`page`, unless the command has arguments beyond so many `words` that name a part."""
    return page if len(sys.argv) <= 1 + words else None


def publish(page, name, table, note=""):
    """Print a DataFrame and its `note`, and write them from <!-- NAME --> to <!-- end --> in any `page`."""
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    text = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    text += f"\n{note}\n" if note else ""
    print(text, flush=True)
    if page:
        pattern = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.S)
        written, count = pattern.subn(lambda _: f"\n{text}\n", (DOCS / page).read_text("utf-8"), count=1)
        if count != 1:
            raise SystemExit(f"docs/{page} has no place for the table {name}.")
        (DOCS / page).write_text(written, "utf-8")
