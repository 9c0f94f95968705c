"""Each command's result keeps the release's keys, and its report is whole in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import sickbay
from sickbay.report import saved
from sickbay.results.numbers import Words, from_record, to_record
from sickbay.results.record import plain

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")

SCHOOL = "boarding-school/boarding-school"
TABLE = "boarding-school/counts.csv --population 763 --census in_bed"
LATE = "late-reports/reports.csv --time onset --report-date reported"
# By the name of a released result of the same kind.
COMMANDS = {
    "analyse": f"analyse {TABLE} --census convalescent --total 512 --starts 2",
    "analyse-by-group": "analyse ages/cases.csv --group age --sizes child=3000,adult=7000 "
    "--contacts ages/contacts.csv --generation-time 4.7,2.3",
    "analyse-new-cases": "analyse college/cases.csv --population 8000 --new cases --disease influenza "
    "--intervention 2025-01-29",
    "calibrate": f"calibrate {SCHOOL}.toml --intervals curvature --runs 20",
    "check-study": f"check {SCHOOL}.toml --r0-against beta",
    "check-table": "check boarding-school/counts.csv",
    "compare": f"compare sir seir --data {TABLE} --starts 4",
    "discover": f"discover {SCHOOL}.toml --stability 1 --starts 2",
    "discover-flexible": f"discover {SCHOOL}.toml --flexible --stage B --starts 4",
    "example": "example",
    "fit": f"fit {SCHOOL}.toml --starts 1",
    "fit-bayes": f"fit {SCHOOL}-daily.toml --starts 4 --intervals bayes --replicates 100",
    "fit-bootstrap": f"fit {SCHOOL}.toml --starts 1 --intervals bootstrap --replicates 50",
    "fit-groups": "fit ages/ages.toml --starts 2",
    "fit-map": f"fit {SCHOOL}-daily.toml --method map --starts 2",
    "fit-particle": "fit forecast/school.toml --method particle --replicates 20 --particles 100",
    "forecast-analysis": "forecast out/analyse-new-cases --origin 2025-01-27 --what-if contact=0.3 "
    "--draws 200",
    "forecast-places": "forecast seasons/weekly.csv --new cases --group town --draws 200",
    "forecast": "forecast forecast/school.toml --days 14 --capacity 200 --draws 200",
    "forecast-backtest": f"forecast {SCHOOL}.toml --backtest --origin 1978-01-27 --days 3 --draws 100",
    "forecast-table": "forecast forecast/so-far.csv --population 763 --census in_bed --priors influenza "
    "--what-if contact=0.5 --draws 200",
    "nowcast": f"nowcast {LATE}",
    "rt-renewal": f"rt {LATE} --method renewal --disease covid-19",
    "rt": "rt boarding-school/counts.csv --new in_bed --serial-interval 2.6,1.5",
    "seasons": "seasons seasons/weekly.csv --new cases --group town --population people",
    "simulate": "simulate library/seir.toml --days 60",
    "simulate-network": "simulate seibc/seibc.toml --runs 5 --days 12 --network random(8) --list-cases",
    "trace": "trace ship/ship.csv --population 56 --days-off sat,sun,2019-01-14",
}
# A search names these after the structures that it finds.
BY_STRUCTURE = (
    r"/(parameters|derived|totals|correlations?|identifiability|compartments|infections|stability)/.*"
)

# Runs in a page of frames, one for each report and width, and lists what a reader would see as broken.
INSPECT = """
addEventListener("load", () => {
  const faults = [];
  for (const frame of document.querySelectorAll("iframe")) {
    const page = frame.contentDocument, say = text => faults.push(`${frame.title}: ${text}`);
    if (page.documentElement.scrollWidth > frame.clientWidth) say("the page scrolls sideways");
    if (frame.contentWindow.performance.getEntriesByType("resource").length) say("it made a request");
    if (page.querySelector("h2").textContent !== "Findings") say("the findings are not first");
    for (const svg of page.querySelectorAll("figure > svg")) {
      const edge = svg.getBoundingClientRect();
      const labels = [...svg.querySelectorAll("text")].filter(text => text.textContent.trim())
        .map(text => [text.textContent, text.getBoundingClientRect()]);
      labels.forEach(([text, a], i) => {
        if (Math.max(edge.left - a.left, a.right - edge.right, edge.top - a.top, a.bottom - edge.bottom) > 1)
          say(`"${text}" is clipped`);
        for (const [other, b] of labels.slice(i + 1)) {
          // A label's box is taller than its letters, so lines of one label touch.
          const slack = 0.35 * Math.min(a.height, b.height, a.width, b.width);
          const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
          const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
          if (across > Math.min(slack, 1.5) && down > slack) say(`"${text}" overlaps "${other}"`);
        }
      });
    }
  }
  document.body.innerHTML = "<pre id=faults></pre>";
  document.querySelector("#faults").textContent = JSON.stringify(faults);
});
"""


def browse(folder, page, *flags):
    quiet = [
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--no-first-run",
    ]
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [
        CHROMIUM,
        "--headless",
        *quiet,
        *as_root,
        f"--user-data-dir={folder / 'profile'}",
        *flags,
        page.as_uri(),
    ]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=200).stdout


def faults_in(folder, reports):
    frames = [
        (
            f'<iframe title="{html.escape(name)} at {width}" width={width} height=800 '
            f'src="{path.as_uri()}"></iframe>'
        )
        for name, path in reports.items()
        for width in (1200, 375)
    ]
    (folder / "all.html").write_text(
        f"<meta charset=utf-8><script>{INSPECT}</script>{''.join(frames)}", "utf-8"
    )
    shown = browse(folder, folder / "all.html", "--allow-file-access-from-files", "--dump-dom")
    return json.loads(html.unescape(re.search(r'<pre id="faults">(.*?)</pre>', shown, re.S)[1]))


def paths(value, prefix=""):
    """The path of every key, taking the items of a list together."""
    if isinstance(value, list):
        return {path for item in value for path in paths(item, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {path for key, item in items for path in (f"{prefix}/{key}", *paths(item, f"{prefix}/{key}"))}


def layout(folder):
    """A saved result's keys, tables, columns and files."""
    index = json.loads((folder / "result.json").read_bytes())
    files = {f"/files/{name}" for name in index.pop("files")}
    return paths(index | {"inputs": {}}) | files


@pytest.mark.parametrize("name", COMMANDS)
def test_a_released_result_opens_whole_and_draws_its_report(name, released, tmp_path):
    result, record = sickbay.load(released / name), saved.unpack(released / name)
    typed = to_record(from_record(type(result).__bases__[1], record), Words(""))
    assert paths(record.values) <= paths(plain(typed.values))
    assert set(record.tables) == set(typed.tables)
    again = result.save(tmp_path)
    assert layout(again) == layout(released / name)
    assert dict(sickbay.load(again)) == dict(result)
    assert html.escape(record.title, False)[:12] in (again / "report.html").read_text("utf-8")


def test_todays_results_keep_the_released_keys_and_their_reports_are_whole(run, released, tmp_path):
    for name in sickbay.example()["examples"]:
        sickbay.example(name, into=name)
    lost = []
    for name, command in COMMANDS.items():
        out = tmp_path / "out" / name
        run(*command.split(), "--out", out)
        gone = layout(released / name) - layout(out)
        if name == "discover" or name.startswith("analyse"):
            gone = {path for path in gone if not re.search(BY_STRUCTURE, path)}
        # Only the structures with self-protection had this parameter, and a change in contact now stands for
        # it.
        gone.discard("/models/parameters/protection")
        lost += [name + path for path in sorted(gone)]
    assert lost == []
    reports = {name: tmp_path / "out" / name / "report.html" for name in COMMANDS}
    for path in reports.values():
        page = path.read_text("utf-8")
        assert not re.search(r'(src|href)="(https?:)?//', page)
        # Headings and sentences are in words: no key of a result, raw date or unworded argument shows.
        assert not re.findall(r"<th [^>]*>([^<]*_[^<]*)", re.sub("in_bed", "", page)), path
        sentences = re.findall(r"<(?:li|p)>([^<]*)", page.partition("<footer")[0])
        assert not [line for line in sentences if re.search(r"`|\d{4}-\d\d-\d\d", line)], path
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    assert faults_in(tmp_path, reports) == []
    browse(tmp_path, reports["analyse"], f"--print-to-pdf={tmp_path / 'printed.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "printed.pdf").read_bytes())) <= 12


@needs_chromium
def test_the_inspection_sees_faults(tmp_path):
    labels = '<text x="5" y="20">one</text><text x="9" y="22">two</text><text x="95" y="60">three</text>'
    page = f'<h2>X</h2><figure><svg width=100 height=100>{labels}</svg></figure><p style="width:900px">wide'
    (tmp_path / "bad.html").write_text(page, "utf-8")
    found = " ".join(faults_in(tmp_path, {"bad": tmp_path / "bad.html"}))
    assert all(
        fault in found for fault in ("sideways", "not first", '"three" is clipped', '"one" overlaps "two"')
    )
