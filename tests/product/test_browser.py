"""Each command's report in a real browser, at desktop and phone widths and as printed."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import sickbay

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")

SCHOOL = "boarding-school/boarding-school"
TABLE = "boarding-school/counts.csv --population 763 --census in_bed"
COMMANDS = [
    f"analyse {TABLE} --total 512 --starts 2 --intervals curvature",
    f"check {SCHOOL}.toml --r0-against beta",
    f"fit {SCHOOL}.toml --starts 1 --intervals bootstrap --replicates 50",
    f"discover {SCHOOL}.toml --flexible --starts 8",
    f"compare sir seir siqr --data {TABLE} --starts 4",
    "simulate seibc/seibc.toml --days 60",
    "simulate seibc/seibc.toml --runs 100",
    "forecast forecast/school.toml --days 10 --capacity 200",
    f"fit {SCHOOL}-daily.toml --starts 4 --intervals bayes --replicates 200",
    f"calibrate {SCHOOL}-daily.toml --intervals curvature --runs 20",
    "rt boarding-school/counts.csv --new in_bed --serial-interval 2.6,1.5",
    "trace ship/ship.csv --population 56",
    "seasons seasons/weekly.csv --new cases --group town --population people",
]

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


def test_reports_are_whole_and_offline(run, tmp_path):
    for name in sickbay.example()["examples"]:
        sickbay.example(name, into=name)
    reports = {}
    for i, command in enumerate(COMMANDS):
        run(*command.split(), "--out", f"out{i}")
        reports[command.split()[0] + str(i)] = tmp_path / f"out{i}" / "report.html"
    assert faults_in(tmp_path, reports) == []
    assert not [
        name
        for name, path in reports.items()
        if re.search(r'(src|href)="(https?:)?//', path.read_text("utf-8"))
    ]
    browse(tmp_path, reports["analyse0"], f"--print-to-pdf={tmp_path / 'printed.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "printed.pdf").read_bytes())) <= 12


def test_the_inspection_sees_faults(tmp_path):
    labels = '<text x="5" y="20">one</text><text x="9" y="22">two</text><text x="95" y="60">three</text>'
    page = f'<h2>X</h2><figure><svg width=100 height=100>{labels}</svg></figure><p style="width:900px">wide'
    (tmp_path / "bad.html").write_text(page, "utf-8")
    found = " ".join(faults_in(tmp_path, {"bad": tmp_path / "bad.html"}))
    assert all(
        fault in found for fault in ("sideways", "not first", '"three" is clipped', '"one" overlaps "two"')
    )
