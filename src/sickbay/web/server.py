"""The page's server, which only this machine's user can reach.

It listens on loopback. Every path begins with a secret token, since a cookie would also be sent to other
users' servers on this host. Host and Origin are checked, so that no other site can use the browser to get in.
"""

from __future__ import annotations

import asyncio
import contextlib
import os
import secrets
import shutil
import socket
import tempfile
import threading
import webbrowser
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sickbay.errors import InputError, SickbayError
from sickbay.web.answers import DISEASES, EXAMPLES, PACKAGE, VERBS, read_answers
from sickbay.web.tabs import Tab, Workers
from sickbay.web.worker import PREFIX

MAX_FILE_BYTES, MAX_ANSWER_BYTES, MAX_TABS = 20_000_000, 200_000, 100
_STATIC = {"index.html": "text/html", "page.js": "text/javascript", "page.css": "text/css"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "frame-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
# A report runs no script. It shares the page's origin only so that the page can measure its height.
_REPORT_POLICY = (
    "sandbox allow-same-origin allow-modals; default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "frame-ancestors 'self'"
)


def guarded(app: ASGIApp, port: int, token: str) -> ASGIApp:
    hosts = [f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")]

    def admits(scope: Scope) -> bool:
        headers = Headers(scope=scope)
        origin = f"http://{headers.get('host')}"
        return (
            headers.get("host") in hosts
            and headers.get("origin", origin if scope["method"] == "GET" else None) == origin
            and secrets.compare_digest(scope["path"][1:].partition("/")[0].encode(), token.encode())
        )

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        refusal = PlainTextResponse("Open the whole address that sickbay printed.", 403)
        is_allowed = scope["type"] == "lifespan" or admits(scope)
        await (app if is_allowed else refusal)(scope, receive, with_headers)

    return guard


async def _body(request: Request, limit: int) -> bytes:
    too_large = HTTPException(413, f"This is over the limit of {limit / 1e6:g} MB.", {"Connection": "close"})
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    content = bytearray()
    async for part in request.stream():
        content += part
        if len(content) > limit:
            raise too_large
    return bytes(content)


def _chosen(request: Request, choices: Any) -> str:
    if request.path_params["name"] not in choices:
        raise HTTPException(404)
    return request.path_params["name"]


async def _put_file(tab: Tab, request: Request) -> None:
    await tab.take_file(request.query_params.get("name", ""), await _body(request, MAX_FILE_BYTES))


async def _put_example(tab: Tab, request: Request) -> None:
    name, answers = EXAMPLES[_chosen(request, EXAMPLES)]
    await tab.take_file(name, (PACKAGE / "examples" / name).read_bytes(), answers)


async def _put_answers(tab: Tab, request: Request) -> None:
    try:
        answers = read_answers(await _body(request, MAX_ANSWER_BYTES))
    except InputError as error:
        raise HTTPException(422, str(error)) from None
    if "saved" in request.query_params:
        tab.is_example = False
    await tab.take_answers(answers)


async def _get_result(tab: Tab, request: Request) -> Response:
    verb = _chosen(request, tab.done)
    if request.url.path.endswith(".zip"):
        return FileResponse(tab.done[verb].folder / "results.zip", filename=f"sickbay-{verb}.zip")
    return FileResponse(
        tab.done[verb].folder / "report.html", headers={"Content-Security-Policy": _REPORT_POLICY}
    )


async def _get_answers(tab: Tab, _: Request) -> Response:
    saved = {"Content-Disposition": 'attachment; filename="answers.json"'}
    return Response(tab.answers.model_dump_json(indent=1), headers=saved, media_type="application/json")


async def _get_static(request: Request) -> Response:
    name = _chosen(request, _STATIC) if request.path_params else "index.html"
    return FileResponse(Path(__file__).with_name("static") / name, media_type=_STATIC[name])


class _Site:
    def __init__(self, root: Path) -> None:
        self.workers = Workers(root)
        self.tabs: dict[str, Tab] = {}

    def routes(self) -> list[Route]:
        settings = JSONResponse({"diseases": DISEASES, "max_bytes": MAX_FILE_BYTES})
        return [
            self._route("GET", "", lambda *_: asyncio.sleep(0)),
            self._route("PUT", "/file", _put_file),
            self._route("PUT", "/example/{name}", _put_example),
            self._route("PUT", "/answers", _put_answers),
            self._route("GET", "/answers.json", _get_answers),
            self._route("POST", "/job/{name}", lambda tab, request: tab.start(_chosen(request, VERBS))),
            self._route("DELETE", "/job", lambda tab, _: tab.cancel()),
            self._route(
                "DELETE", "", lambda tab, request: self.tabs.pop(request.path_params["tab"], tab).close()
            ),
            self._route("GET", "/{name}/report.html", _get_result),
            self._route("GET", "/{name}/results.zip", _get_result),
            Route("/settings", lambda _: settings),
            Route("/", _get_static),
            Route("/{name}", _get_static),
        ]

    def _route(self, method: str, path: str, act: Callable[[Tab, Request], Awaitable[Any]]) -> Route:
        """A request about one tab. Unless `act` gives a response, it is answered with the tab's state."""

        async def endpoint(request: Request) -> Response:
            key = request.path_params["tab"]
            tab = self.tabs.get(key) or Tab(self.workers)
            if method != "GET":
                self.tabs.pop(key, None)
                self.tabs[key] = tab
                if len(self.tabs) > MAX_TABS:
                    await self.tabs.pop(next(iter(self.tabs))).close()
            async with tab.turn:
                try:
                    return await act(tab, request) or JSONResponse(tab.state())
                except OSError as error:
                    raise HTTPException(507, f"This could not be done: {error.strerror}.") from error

        return Route(f"/tabs/{{tab}}{path}", endpoint, methods=[method])

    @contextlib.asynccontextmanager
    async def lifespan(self, _: Starlette) -> AsyncIterator[None]:
        warming = asyncio.create_task(self.workers.warm_up())
        try:
            yield
        finally:
            for tab in self.tabs.values():
                await tab.close()
            warming.cancel()
            await asyncio.wait([warming])
            await self.workers.stop()
            shutil.rmtree(self.workers.root, ignore_errors=True)


def run(port: int, browser: bool) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = f"Port {port} cannot be used: {os.strerror(error.errno or 0)}."
        raise SickbayError(cause, "`port`", "Give another, or leave it out.") from error
    port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
    address = f"http://127.0.0.1:{port}/{token}/"
    with listener, tempfile.TemporaryDirectory(prefix=PREFIX, ignore_cleanup_errors=True) as root:
        site = _Site(Path(root))
        app = guarded(
            Starlette(routes=[Mount(f"/{token}", routes=site.routes())], lifespan=site.lifespan), port, token
        )
        config = uvicorn.Config(app, ws="none", log_level="warning", timeout_graceful_shutdown=2)
        print(f"{address}\nOpen this address in a browser on this machine. Ctrl-C stops sickbay.", flush=True)
        if browser:
            # Other users can see a browser's arguments, so it is sent to a private file that leads on.
            door = Path(root, "open.html")
            door.write_text(f'<meta http-equiv="refresh" content="0;url={address}">', "ascii")
            threading.Thread(target=webbrowser.open, args=[door.as_uri()], daemon=True).start()
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])
