"""Serving the studio to browsers, on this computer only."""

import asyncio
import os
import shutil
import socket
import tempfile
import warnings
import webbrowser
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, Response
from starlette.routing import BaseRoute, Route, WebSocketRoute
from starlette.websockets import WebSocket

from patchsim.app import opening
from patchsim.app.connection import Connection
from patchsim.app.guard import HOST, Guard
from patchsim.app.page import DOWNLOADS, page
from patchsim.app.studio import Studio
from patchsim.app.uploads import Uploads
from patchsim.app.view import View
from patchsim.errors import ScenarioError, ScenarioWarning

_HERE = Path(__file__).parent
_ASSETS = {path.name: path for path in (*_HERE.glob("static/*"), *_HERE.parent.glob("reporting/page.*s"))}
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript"}  # Python would ask Windows' registry, which can be wrong
_BETWEEN_NEWS = 0.02  # seconds


def serve(source: str, port: int, open_browser: bool) -> None:
    """Serve until interrupted. Port 0 is any free one."""
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise ScenarioError(f"Cannot listen on port {port}: {reason}. Choose another, or leave out --port.") from None
    with listener, tempfile.TemporaryDirectory(prefix="patchsim-app-", ignore_cleanup_errors=True) as name:
        root = Path(name).resolve()
        with warnings.catch_warnings(record=True, action="always", category=ScenarioWarning) as caught:
            draft = opening.started(source, Path(tempfile.mkdtemp(dir=root)))
        notices = [str(each.message) for each in caught if each.category is ScenarioWarning]

        @asynccontextmanager
        async def lifespan(app: Starlette) -> AsyncIterator[None]:
            studio = Studio(root, draft, notices)  # only now, as it needs the running event loop
            site = _Site(studio)
            app.routes.extend(site.routes())
            announcing = asyncio.create_task(site.announce())
            print(
                f"patchsim is at {guard.address}\nDownload what you want to keep before you stop it with Ctrl-C.",
                flush=True,
            )
            if open_browser:
                asyncio.get_running_loop().run_in_executor(None, webbrowser.open, guard.address)
            yield
            announcing.cancel()
            studio.close()
            shutil.rmtree(root, ignore_errors=True)  # now, as uvicorn goes on to die of the signal that stopped it

        guard = Guard(Starlette(lifespan=lifespan), listener.getsockname()[1])
        config = uvicorn.Config(
            guard,
            log_level="warning",
            proxy_headers=False,
            ws="websockets-sansio",
            ws_max_size=50_000_000,
            timeout_graceful_shutdown=2,
        )
        uvicorn.Server(config).run([listener])


class _Site:
    """All that a browser can ask for, once the guard has let it in."""

    def __init__(self, studio: Studio):
        self._studio = studio
        self._html = page()
        self._view = View(studio)
        self._uploads = Uploads(studio.new_folder())
        self._connections: set[Connection] = set()

    def routes(self) -> list[BaseRoute]:
        return [
            Route("/", self._page),
            Route("/static/{name}", self._asset),
            WebSocketRoute("/websocket/", self._connect),
            Route("/upload", self._upload, methods=["POST"]),
            Route("/download/{name}", self._download),
        ]

    async def announce(self) -> None:
        """Tell every browser of changes, which mostly come from the worker and not from a browser."""
        while await self._studio.changed.wait():
            self._studio.changed.clear()
            for connection in self._connections:
                connection.is_behind.set()
            await asyncio.sleep(_BETWEEN_NEWS)

    async def _page(self, request: Request) -> Response:
        return HTMLResponse(self._html)

    async def _asset(self, request: Request) -> Response:
        path = _ASSETS.get(request.path_params["name"])
        if path is None:
            return PlainTextResponse("There is no such file.", 404)
        return FileResponse(path, media_type=_MEDIA_TYPES.get(path.suffix))

    async def _connect(self, websocket: WebSocket) -> None:
        connection = Connection(websocket, self._studio, self._view, self._uploads)
        self._connections.add(connection)
        try:
            await connection.attend()
        finally:
            self._connections.remove(connection)

    async def _upload(self, request: Request) -> Response:
        try:
            return PlainTextResponse(await self._uploads.receive(request.stream()))
        except ClientDisconnect:
            return PlainTextResponse("The upload was broken off.", 400)
        except OSError as error:
            return PlainTextResponse(str(error), 507)

    async def _download(self, request: Request) -> Response:
        studio = self._studio
        wanted = DOWNLOADS.get(request.path_params["name"])
        if wanted is None:
            return PlainTextResponse("There is no such download.", 404)
        if wanted.of == "scenario":
            path = await asyncio.to_thread(studio.draft.write, studio.new_folder())
        else:
            writing = studio.start(studio.written(wanted.of == "fit", wanted.ending, wanted.table))
            await asyncio.wait([writing])
            if writing.cancelled() or writing.result() is None:
                return PlainTextResponse(studio.refusal or "Cancelled.", 409)
            path = writing.result()
        tidy = BackgroundTask(shutil.rmtree, path.parent, ignore_errors=True)
        return FileResponse(path, filename=path.name, media_type="application/octet-stream", background=tidy)
