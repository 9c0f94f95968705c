"""The local page: a thin layer over the verbs, for people who do not use a terminal."""

from __future__ import annotations

from sickbay.errors import import_extra, require_range


def serve(*, port: int = 0, browser: bool = True) -> None:
    """Serve the page on this machine alone, and print its address. It runs until Ctrl-C.

    Args:
        port: The port to listen on. With 0, the system chooses a free one.
        browser: Whether to open the page in a browser.
    """
    require_range("port", port, 0, 65535)
    for module in ("starlette", "uvicorn"):
        import_extra(module, "web")
    from sickbay.web.server import run

    run(port, browser)
