"""Every command and snippet in the docs runs, and says what the text says that it does."""

import functools
import re
import shlex
from pathlib import Path

import pytest

import sickbay

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(console|python)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


# The README's commands are among the tutorial's, and take too long to run twice.
TUTORIAL = [ROOT / "docs" / "tutorial.md", ROOT / "README.md"]
GROUPS = [TUTORIAL, *([page] for page in PAGES if blocks(page) and page not in TUTORIAL)]


@pytest.mark.parametrize("pages", GROUPS, ids=lambda pages: pages[0].stem)
def test_the_page_runs(pages, run):
    run = functools.cache(run)
    for name in sickbay.example()["examples"]:
        sickbay.example(name, into=name)
    names = {}
    for kind, text in (block for page in pages for block in blocks(page)):
        if kind == "python":
            exec(text, names)
            continue
        for entry in text.replace("\\\n", " ").split("$ ")[1:]:
            command, *expected = entry.splitlines()
            program, *arguments = shlex.split(command)
            assert program == "sickbay"
            done = run(*arguments)
            for line in expected:
                assert " ".join(line.split()) in " ".join(done.stdout.split()), command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text("utf-8"))
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
