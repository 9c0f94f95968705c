"""The API reference is complete."""

import re
from pathlib import Path

import sickbay

REFERENCE = Path(__file__).resolve().parents[2] / "docs" / "reference.md"


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"^::: sickbay\.(\S+)", REFERENCE.read_text("utf-8"), re.M))
    assert listed == set(sickbay.__all__) - {"__version__"} | {"data.read_counts"}
