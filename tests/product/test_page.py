"""The local page in a real browser."""

import io
import shlex
import shutil
import zipfile

import openpyxl
import pytest

import sickbay

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=45_000)
# A first job may have to compile.
JOB = {"timeout": 400_000}
DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 360, "height": 740}
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def site(serving):
    with serving() as server, playwright.sync_playwright() as driver:
        yield server.address, driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])


@pytest.fixture
def open_tab(site):
    """Opens tabs of one browser, and fails on a script's error, a dialog or a request to another address."""
    address, browser = site
    context, faults = browser.new_context(viewport=DESKTOP), []
    context.on("weberror", lambda error: faults.append(error.error))
    context.on("console", lambda message: message.type == "error" and faults.append(message.text))
    context.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    context.on("request", lambda request: request.url.startswith(address) or faults.append(request.url))

    def opened():
        page = context.new_page()
        page.goto(address)
        return page

    yield opened
    context.close()
    assert not faults


def workbook(days):
    """Under a title, with a total, and with dates that run by day in March or by month on the 3rd."""
    book = openpyxl.Workbook()
    counts = [1, 3, 8, 26, 76, 225, 298, 258, 233, 189][:days]
    rows = [[f"{day:02}/03/2024", count, "see notes"] for day, count in enumerate(counts, 1)]
    for row in [["Infirmary, spring term"], [], ["Date", "In bed", MARKUP], *rows, ["Total", sum(counts)]]:
        book.active.append(row)
    book.save(content := io.BytesIO())
    return {"name": "spring term.xlsx", "mimeType": "application/octet-stream", "buffer": content.getvalue()}


def assert_accessible(page):
    axe = pytest.importorskip("axe_playwright_python.sync_playwright").Axe()
    for size in (PHONE, DESKTOP):
        page.set_viewport_size(size)
        for frame in page.frames:
            assert frame.evaluate("document.documentElement.scrollWidth <= innerWidth")
        found = axe.run(page, options={"iframes": False, "preload": False}).response["violations"]
        assert not [(v["id"], v["nodes"][0]["html"]) for v in found if v["impact"] in ("serious", "critical")]


def press(page, name):
    """Reach a control with Tab alone, and press Enter on it unless it is a field."""
    for _ in range(80):
        page.keyboard.press("Tab")
        label, tag = page.evaluate(
            "(e => [(e.labels?.[0] ?? e).textContent, e.tagName])(document.activeElement)"
        )
        if tag != "BODY" and label.strip().startswith(name):
            return tag in ("INPUT", "SELECT", "TEXTAREA") or page.keyboard.press("Enter")
    raise AssertionError(f"{name} cannot be reached")


def download(page, folder):
    with page.expect_download() as started:
        press(page, "Download the results")
    started.value.save_as(folder / "results.zip")
    zipfile.ZipFile(folder / "results.zip").extractall(folder / "results")
    assert sickbay.load(folder / "results") == sickbay.load(folder / "results.zip")
    return sickbay.load(folder / "results")


def numbers(result):
    return {key: value for key, value in result.items() if key not in ("findings", "warnings")}


def test_from_a_messy_workbook_to_the_report(open_tab, run, tmp_path, monkeypatch):
    page = open_tab()
    page.locator("#file").set_input_files(workbook(5))
    expect(page.get_by_text("Which is right?")).to_be_visible()
    assert_accessible(page)
    page.get_by_role("button", name="Day first").click()
    expect(page.get_by_role("img", name="In bed from 1 Mar 2024 to 5 Mar 2024, highest 76")).to_be_visible()
    assert MARKUP in page.locator("#column-names option").all_text_contents()

    page.locator("#roles").get_by_label("In bed").select_option("People ill now")
    page.get_by_label("People at risk").fill("7")
    page.get_by_role("button", name="What comes next?").click()
    expect(page.locator("#problem .problem")).to_be_visible(**JOB)
    assert "People at risk" in page.locator("#problem").inner_text()
    assert "`" not in page.locator("#problem").inner_text()
    assert_accessible(page)
    page.get_by_label("People at risk").fill("763")
    page.get_by_label("Beds").fill("200")
    page.get_by_label("Disease").select_option("influenza")

    page.get_by_role("button", name="What happened?").click()
    expect(page.locator("progress[value]")).to_be_visible(**JOB)
    page.reload()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("Cancelled.")).to_be_visible()

    # Tomorrow's file needs no answer again, not even the order of its dates.
    page.locator("#file").set_input_files(workbook(6))
    expect(page.get_by_role("img", name="to 6 Mar 2024")).to_be_visible()
    expect(page.get_by_label("People at risk")).to_have_value("763")
    page.get_by_role("button", name="What comes next?").click()
    expect(page.locator("#running")).to_be_visible()

    other = open_tab()
    other.get_by_role("button", name="A ship's list of cases").click()
    other.get_by_role("button", name="Who may have infected whom?").click()
    expect(other.frame_locator("iframe").get_by_text("Findings").first).to_be_visible(**JOB)
    expect(other.get_by_label("People at risk")).to_have_value("56")

    page.bring_to_front()
    expect(page.locator("#running")).to_be_hidden(**JOB)
    assert page.locator("#problem").inner_text() == ""
    result = download(page, tmp_path)
    assert page.frame_locator("iframe").locator("li").first.inner_text() == result["findings"][0]
    monkeypatch.chdir(tmp_path / "results/repeat")
    assert numbers(result) == numbers(
        run(*shlex.split(page.locator("#command").text_content())[1:], "--json")
    )

    page.get_by_label("Beds").fill("100")
    expect(page.locator("#stale")).to_be_visible()
    other.locator("#file").set_input_files("spring term.xlsx")
    expect(other.get_by_text("Which is right?")).to_be_visible()
    expect(other.get_by_label("People at risk")).to_have_value("")
    other.locator("#file").set_input_files("answers.json")
    expect(other.get_by_label("People at risk")).to_have_value("763")


def test_by_keyboard_alone_on_a_phone(open_tab, tmp_path):
    page = open_tab()
    page.set_viewport_size(PHONE)
    press(page, "Or paste cells")
    press(page, "Cells copied")
    rows = [f"P{i}\t2019-01-{day}\t{'ab'[i % 2]}" for i, day in enumerate([10, 11, 11, 13, 14])]
    page.keyboard.insert_text("\n".join([f"id\tonset\t{MARKUP}", *rows]))
    press(page, "Use these cells")
    expect(page.locator("#read-heading")).to_be_focused()
    press(page, "People at risk")
    page.keyboard.type("30")
    press(page, "Who may have infected whom?")
    expect(page.locator("#answer-heading")).to_be_focused(**JOB)
    assert page.locator("#rooms label").all_text_contents() == [MARKUP]
    result = download(page, tmp_path)
    assert len(result["cases"]) == 5
    assert "--population 30" in page.locator("#command").text_content()
    assert_accessible(page)
    # The report's own policy lets no script run, so axe is shown a copy.
    page.goto("about:blank")
    page.set_content((tmp_path / "results/report.html").read_text("utf-8"))
    assert_accessible(page)
