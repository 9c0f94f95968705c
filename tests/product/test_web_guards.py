"""The page's server without a browser: who may use it, what an upload can do, and what it leaves behind."""

import http.client
import json
import shlex
import signal
import time
from urllib.parse import quote, urlsplit

import psutil
import pytest

import sickbay
from sickbay.web.answers import Answers, call_for, file_name, read_answers

CASES = b"id,onset\n1,2019-01-10\n2,2019-01-11\n3,2019-01-11\n4,2019-01-13\n"


@pytest.fixture(scope="module")
def server(serving):
    with serving() as server:
        yield server


def ask(server, method, path, body=None, **headers):
    address = urlsplit(server.address)
    headers = {"Host": address.netloc, "Origin": f"http://{address.netloc}"} | headers
    connection = http.client.HTTPConnection(address.netloc, timeout=120)
    path = path if path.startswith("/") else address.path + path
    connection.request(method, path, body, {name: value for name, value in headers.items() if value})
    response = connection.getresponse()
    response.content = response.read()
    connection.close()
    return response


def state(server, *request):
    response = ask(server, *request)
    assert response.status == 200, response.content
    return json.loads(response.content)


def until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def finished(server, tab):
    return until(lambda: not (now := state(server, "GET", f"tabs/{tab}"))["running"] and now)


def test_it_listens_on_loopback_only(server):
    process = psutil.Process(server.process.pid)
    sockets = [each for one in (process, *process.children()) for each in one.net_connections()]
    assert [each.laddr.ip for each in sockets if each.status == "LISTEN"] == ["127.0.0.1"]


@pytest.mark.parametrize("path", ["/", "/page.js", "/tabs/a", "/wrong-token/", "/%C3%A9/"])
def test_nothing_is_served_without_the_token(server, path):
    response = ask(server, "GET", path)
    assert response.status == 403
    assert urlsplit(server.address).path.encode() not in response.content


@pytest.mark.parametrize(
    ("method", "headers"),
    [
        ("GET", {"Host": "rebound.invalid", "Origin": None}),
        ("GET", {"Origin": "http://other.invalid"}),
        ("DELETE", {"Origin": "http://127.0.0.1:1"}),
        ("DELETE", {"Origin": "null"}),
        ("DELETE", {"Origin": None}),
    ],
)
def test_another_site_is_refused_even_with_the_token(server, method, headers):
    assert [ask(server, method, "tabs/a", **given).status for given in (headers, {})] == [403, 200]


def test_the_page_may_load_nothing_from_elsewhere(server):
    policy = ask(server, "GET", "", Origin=None).getheader("Content-Security-Policy")
    sources = dict(rule.split(maxsplit=1) for rule in policy.split(";"))
    assert set(sources.values()) == {"'none'", "'self'", "data:"}
    assert sources["default-src"] == sources["frame-ancestors"] == "'none'"


def test_a_large_upload_is_refused_before_it_is_sent(server):
    response = ask(server, "PUT", "tabs/a/file", **{"Content-Length": "20000001"})
    assert (response.status, response.content) == (413, b"This is over the limit of 20 MB.")
    assert ask(server, "PUT", "tabs/a/answers", iter([b" " * 200_001])).status == 413


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        ("../../up.csv", "up.csv"),
        ("C:\\up\\Fälle (1).XLSX", "Fälle (1).XLSX"),
        ("study.toml", "study.toml.txt"),
        ("--out.csv", "out.csv"),
        ("-", "data.txt"),
        ("nul.csv", "_nul.csv"),
        ("<b>\0$(x).csv", "_b___(x).csv"),
    ],
)
def test_an_uploads_name_is_never_a_path_a_flag_or_a_study(given, stored):
    assert file_name(given) == stored


def test_nothing_that_is_sent_makes_the_server_read_a_path(server, tmp_path):
    private = tmp_path / "private.csv"
    private.write_text("day,confidential\n1,2\n2,3\n", "utf-8")
    sickbay.example("boarding-school", into=tmp_path)
    study = (
        (tmp_path / "boarding-school.toml").read_text("utf-8").replace("counts-to-day-25.csv", str(private))
    )
    for name, content in [("study.toml", study), ("path.csv", str(private)), (str(private), "")]:
        shown = state(server, "PUT", f"tabs/paths/file?name={quote(name)}", content.encode())
        assert shown["unread"] or "confidential" not in shown["preview"]["columns"]
    for name in ("disease", "sizes", "rooms", "data", "contacts"):
        assert ask(server, "PUT", "tabs/paths/answers", json.dumps({name: str(private)})).status == 422
    for method, path in [
        ("GET", "..%2Fserver.py"),
        ("PUT", "tabs/a/example/.."),
        ("POST", "tabs/a/job/load"),
    ]:
        assert ask(server, method, path).status == 404


def test_a_crash_is_reported_and_the_next_job_runs(server):
    state(server, "PUT", "tabs/crash/example/school")
    state(server, "POST", "tabs/crash/job/analyse")
    until(lambda: state(server, "GET", "tabs/crash")["running"]["step"][2])
    (busy,) = [
        child for child in psutil.Process(server.process.pid).children() if child.cwd() != str(server.folder)
    ]
    busy.kill()
    assert "stopped unexpectedly" in finished(server, "crash")["problem"]["text"]
    state(server, "PUT", "tabs/crash/file?name=cases.csv", CASES)
    state(server, "POST", "tabs/crash/job/trace")
    assert [result["verb"] for result in finished(server, "crash")["results"]] == ["trace"]


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_stays_on_disk_however_the_server_stops(serving, ending):
    with serving() as server:
        state(server, "PUT", "tabs/a/file?name=cases.csv", CASES)
        (root,) = server.folder.iterdir()
        assert (root.stat().st_mode & 0o777, len(list(root.rglob("cases.csv")))) == (0o700, 1)
        workers = psutil.Process(server.process.pid).children()
        server.process.send_signal(ending)
        until(lambda: not any(server.folder.iterdir()), 30)
        until(lambda: all(not w.is_running() or w.status() == psutil.STATUS_ZOMBIE for w in workers), 30)


@pytest.mark.parametrize("verb", ["analyse", "forecast", "trace"])
def test_the_command_and_the_python_make_the_same_call(verb, run, monkeypatch):
    answers = Answers(
        reading={"date_order": "dmy", "line_list": False, "versions": False, "header": 2},
        roles={"it's $(x)": "isolated", "-b": "new", "gone": "new"},
        population=100,
        disease="mumps",
        intervention=["2024-03-05", "2024-03-01"],
        sizes={"a": 40, "b c": 60},
        fewer_contacts=30,
        act_from="2024-03-09",
        room=["ward"],
    )
    preview = {
        "counts": ["it's $(x)", "-b"],
        "columns": ["ward"],
        "time_columns": ["date"],
        "line_list": False,
    }
    call = call_for(verb, "my file.csv", answers, preview | {"group": "ward", "groups": ["a", "b c"]})
    calls = []

    def record(*file, **options):
        operands = [options.pop(name) for name in ("table", "source", "line_list") if name in options]
        calls.append((*file, *operands, options))
        raise sickbay.SickbayError("recorded")

    monkeypatch.setitem(vars(sickbay), verb, record)
    run(*shlex.split(call.command())[1:], status=1)
    with pytest.raises(sickbay.SickbayError, match="recorded"):
        exec(call.python())
    assert calls[0] == calls[1]
    assert call.options.get("d_day", "2024-02-29") == "2024-02-29"
    assert ("sizes" in call.options) == ("population" not in call.options) == (verb != "trace")
    assert call.options.get("new", ["-b"]) == ["-b"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_saved_answers_open_after_an_editor_has_had_them(encoding):
    text = '{"population": "763", "intervention": "1978-01-26", "reading": {"year": "1978"}}'
    expected = Answers(population=763, intervention=["1978-01-26"], reading={"year": 1978})
    assert read_answers(text.encode(encoding)) == expected


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"populaton": 1}', 'mean "population"'),
        ('{"disease": "influensa"}', 'mean "influenza"'),
        ('{"intervention": ["26 Jan"]}', "Write a date as"),
        ('{\n"population": 1,}', "line 2"),
        ("[]", "not answers"),
    ],
)
def test_a_slip_in_saved_answers_is_named(text, said):
    with pytest.raises(sickbay.InputError, match=said):
        read_answers(text.encode())
