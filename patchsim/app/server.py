"""Joining the studio to browsers with Shiny, and serving that on this computer only."""

import asyncio
import json
import os
import shutil
import socket
import tempfile
import warnings
import webbrowser
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import uvicorn
from shiny import App, Inputs, Outputs, Session, reactive
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Route

from patchsim.app import edits, opening
from patchsim.app.guard import HOST, Guard
from patchsim.app.page import DOWNLOADS, UPLOADS, page
from patchsim.app.rewriting import Key
from patchsim.app.studio import Studio
from patchsim.app.view import View
from patchsim.errors import ScenarioError, ScenarioWarning

_HERE = Path(__file__).parent
_ASSETS = {f"/static/{path.name}": path for path in (*_HERE.glob("static/*"), *_HERE.parent.glob("reporting/page.*s"))}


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

        @asynccontextmanager
        async def lifespan(_: Starlette) -> AsyncIterator[dict[str, Any]]:
            studio = Studio(root, draft, [str(each.message) for each in caught if each.category is ScenarioWarning])
            site.mount("/", _shiny(studio, revision := reactive.value(0)))
            announcing = asyncio.create_task(_announce(studio, revision))
            print(
                f"patchsim is at {guard.address}\nDownload what you want to keep before you stop it with Ctrl-C.",
                flush=True,
            )
            if open_browser:
                asyncio.get_running_loop().run_in_executor(None, webbrowser.open, guard.address)
            yield {"studio": studio}
            announcing.cancel()
            studio.close()
            shutil.rmtree(root, ignore_errors=True)  # now, as uvicorn goes on to die of the signal that stopped it

        site = Starlette(routes=[Route("/download/{name}", _download)], lifespan=lifespan)
        guard = Guard(site, listener.getsockname()[1])
        config = uvicorn.Config(
            guard, log_level="warning", proxy_headers=False, ws_max_size=50_000_000, timeout_graceful_shutdown=2
        )
        uvicorn.Server(config).run([listener])


async def _announce(studio: Studio, revision: reactive.Value[int]) -> None:
    """Tell Shiny of changes, which mostly come from the worker and not from a browser."""
    count = 0
    while await studio.changed.wait():
        studio.changed.clear()
        async with reactive.lock():
            revision.set(count := count + 1)
            await reactive.flush()
        await asyncio.sleep(0.02)


def _shiny(studio: Studio, revision: reactive.Value[int]) -> App:
    view = View(studio)

    def server(input: Inputs, output: Outputs, session: Session) -> None:
        sent: dict[str, Any] = {}
        heard: dict[str, Any] = {"heard": 0}

        @reactive.effect
        @reactive.event(input.act)
        def act() -> None:
            heard["heard"] = input.act()["number"]
            if input.act()["action"] not in ("enter", "type"):
                # After a quick Undo, the forms are as they were last sent, but a box still holds what was typed.
                for name in [name for name in sent if name == "text" or name.startswith("form-")]:
                    del sent[name]
            with _refusals(studio):
                heard["added"] = _act(studio, input.act())

        def accept(purpose: str) -> None:
            @reactive.effect
            @reactive.event(files := input[f"upload_{purpose}"])
            def upload() -> None:
                with _refusals(studio):
                    studio.upload(purpose, [(each["name"], Path(each["datapath"])) for each in files()])

        for purpose in UPLOADS:
            accept(purpose)

        @reactive.effect
        async def show() -> None:
            revision()
            news = {name: piece for name, piece in (view.pieces() | heard).items() if sent.get(name) != piece}
            sent.update(news)
            if news:
                await session.send_custom_message("patchsim", news)

    return App(page(), server, static_assets=_ASSETS, test_mode=False)


@contextmanager
def _refusals(studio: Studio) -> Iterator[None]:
    try:
        yield
    except (ScenarioError, OSError) as error:
        studio.refusal = str(error)
    finally:
        studio.changed.set()


def _act(studio: Studio, message: Mapping[str, Any]) -> Key | None:
    """Do what a field or button asks, and give the key of anything that it added.

    Keys and values come as the JSON that the forms wrote, because JavaScript would round a large whole number.
    """
    key, value, text = (
        tuple(json.loads(message.get("key", "[]"))),
        json.loads(message.get("value", "null")),
        message.get("text", ""),
    )
    match message["action"]:
        case "enter":
            studio.edit(key, edits.entered(text, message["kind"], "optional" in message), as_typing=True)
        case "put":
            studio.edit(key, value)
        case "offer":
            key, value = json.loads(text)
            studio.edit(tuple(key), value)
            return tuple(key)
        case "add":
            return studio.add(key, text, value)
        case "type":
            studio.change(replace(studio.draft, text=text), ())
        case "choose" if message["name"] == "years":
            studio.choose("years", edits.entered(text, "value", True))
        case "choose":
            studio.choose(message["name"], text or None)
        case "show":
            studio.choose("showing", value)
        case "example":
            studio.open_example(value)
        case "refuse" | "dismiss":
            studio.refusal, studio.notice = text, ""
        case action:
            {"undo": studio.undo, "run": studio.refresh, "fit": studio.start_fit, "cancel": studio.cancel}[action]()
    return None


async def _download(request: Request) -> Response:
    studio: Studio = request.state.studio
    if (wanted := DOWNLOADS.get(request.path_params["name"])) is None:
        return PlainTextResponse("There is no such download.", 404)
    if wanted.of == "scenario":
        path = await asyncio.to_thread(studio.draft.write, studio.new_folder())
    else:
        await asyncio.wait([task := studio.start(studio.written(wanted.of == "fit", wanted.ending, wanted.table))])
        if task.cancelled() or (path := task.result()) is None:
            return PlainTextResponse(studio.refusal or "Cancelled.", 409)
    tidy = BackgroundTask(shutil.rmtree, path.parent, ignore_errors=True)
    return FileResponse(path, filename=path.name, media_type="application/octet-stream", background=tidy)
