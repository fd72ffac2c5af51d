"""The panel's web server, on a thread of its own."""

import asyncio
import ipaddress
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from aiohttp import web

from rtdecomp.errors import RtdecompError, require_range
from rtdecomp.hosts.live.host import LiveHost
from rtdecomp.panel.captures import CaptureWatch
from rtdecomp.panel.connection import Connection
from rtdecomp.panel.folders import Folders
from rtdecomp.panel.state import layout, status

_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_CAPTURE_SECONDS = 0.1  # a strike is measured in about this long
_LARGEST_MESSAGE = 1 << 16


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


class Panel:
    """Listens on loopback unless `host` says otherwise. Only `folders` can be read and written through it."""

    def __init__(
        self, live: LiveHost, folders: Sequence[Path], host: str | None = None, port: int = 0
    ) -> None:
        require_range("the panel's port", port, 0, 65535)
        self._live, self._folders = live, Folders(folders)
        self._captures, self._connections = CaptureWatch(live.loader), list[Connection]()
        self.last_words: list[str] = []  # for the pages, when it ends
        live.loader.keeps_drafts = True
        self._token = secrets.token_urlsafe(16)
        self._host = host or "127.0.0.1"
        try:
            self._socket = socket.create_server((self._host, port))
        except (OSError, UnicodeError) as error:
            raise RtdecompError(f"the panel cannot listen on {self._host}:{port}: {error}") from None
        own = socket.gethostname().lower().removesuffix(".local")
        self._names = {"localhost", *([self._host.lower(), own, f"{own}.local"] if host else [])}
        hosts = ["127.0.0.1", f"{own}.local"] if self._host == "0.0.0.0" else [self._host]
        self.addresses = [
            f"http://{one}:{self._socket.getsockname()[1]}/?token={self._token}" for one in hosts
        ]
        self._loop = asyncio.new_event_loop()
        self._ending = asyncio.Event()
        self._thread = threading.Thread(
            target=lambda: self._loop.run_until_complete(self._serve()), daemon=True
        )

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._ending.set)
        self._thread.join(2)

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/", self._asset)
        app.router.add_get("/assets/{name}", self._asset)
        app.router.add_get("/state", self._state)
        app.router.add_get("/socket", self._talk)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        await web.SockSite(runner, self._socket).start()
        watch = asyncio.create_task(self._watch_captures())
        await self._ending.wait()
        watch.cancel()
        with suppress(TimeoutError):
            farewells = (connection.end(self.last_words) for connection in self._connections)
            await asyncio.wait_for(asyncio.gather(*farewells), 1)
        await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Callable[[web.Request], Awaitable[Any]]) -> Any:
        host = request.headers.get("Host", "")
        name = host.rpartition(":")[0].lower() if ":" in host else host.lower()
        # Another site can point a name of its own at this machine, but it cannot be served from an address.
        is_open = len(self._names) > 1
        if not (name in self._names or (_is_address(name) if is_open else name == self._host)):
            raise web.HTTPForbidden(text="This panel is not served under that name.")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text="Other sites may not use this panel.")
        given = request.query.get("token", "").encode(errors="replace")
        # The scripts and styles hold nothing private, and a module's imports cannot carry a token.
        if not request.path.startswith("/assets/") and not secrets.compare_digest(
            given, self._token.encode()
        ):
            raise web.HTTPForbidden(text="Open the whole address that rtdecomp printed, with its token.")
        return await handler(request)

    async def _asset(self, request: web.Request) -> web.Response:
        files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
        if not (path := files.get(request.match_info.get("name", "index.html"))):
            raise web.HTTPNotFound
        return web.Response(text=path.read_text("utf-8"), content_type=_TYPES[path.suffix], headers=_HEADERS)

    async def _state(self, request: web.Request) -> web.Response:
        await asyncio.to_thread(self._folders.search)
        arranged = await asyncio.to_thread(layout, self._live, self._folders)
        return web.json_response(arranged | status(self._live), headers=_HEADERS)

    async def _talk(self, request: web.Request) -> web.WebSocketResponse:
        page = web.WebSocketResponse(heartbeat=5, max_msg_size=_LARGEST_MESSAGE, compress=False, timeout=0.2)
        await page.prepare(request)
        self._connections.append(connection := Connection(page, self._live, self._folders, self._captures))
        try:
            await connection.talk()
        finally:
            self._connections.remove(connection)
            # With no page to show it, the next knob would be mapped unawares.
            if not self._connections:
                self._live.controllers.learn.end()
        return page

    async def _watch_captures(self) -> None:
        while True:
            await asyncio.sleep(_CAPTURE_SECONDS)
            try:
                if self._connections:
                    await asyncio.to_thread(self._captures.look)
            except Exception as error:  # It calls the code of any node.
                self._live.report(f"A capture cannot be shown: {error}")
