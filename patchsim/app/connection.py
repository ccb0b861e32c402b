"""One browser's socket. It brings what the user does, and takes back the pieces of the page that have changed."""

import asyncio
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from starlette.websockets import WebSocket, WebSocketDisconnect

from patchsim.app import edits
from patchsim.app.rewriting import Key
from patchsim.app.studio import Studio
from patchsim.app.uploads import Uploads
from patchsim.app.view import View
from patchsim.errors import ScenarioError


class Connection:
    """Set `is_behind` to have the browser brought up to date. A new one is sent everything, so a reload is enough."""

    def __init__(self, socket: WebSocket, studio: Studio, view: View, uploads: Uploads):
        self._socket, self._studio, self._view, self._uploads = socket, studio, view, uploads
        self._sent: dict[str, Any] = {}
        self._reply: dict[str, Any] = {"heard": 0}  # the number of the last message, and the key of what it added
        self.is_behind = asyncio.Event()
        self.is_behind.set()

    async def attend(self) -> None:
        """Until the browser leaves."""
        await self._socket.accept()
        async with asyncio.TaskGroup() as tasks:
            showing = tasks.create_task(self._show())
            await self._listen()
            showing.cancel()

    async def _show(self) -> None:
        with suppress(WebSocketDisconnect):
            while await self.is_behind.wait():
                self.is_behind.clear()
                pieces = self._view.pieces() | self._reply
                news = {name: piece for name, piece in pieces.items() if self._sent.get(name) != piece}
                self._sent.update(news)
                if news:
                    await self._socket.send_text(json.dumps(news))

    async def _listen(self) -> None:
        # Starlette's `iter_json` fails once a send has, which would lose the last entry of a page that is closing.
        while True:
            event = await self._socket.receive()
            if event["type"] == "websocket.disconnect":
                return
            self._hear(json.loads(event["text"]))

    def _hear(self, message: Mapping[str, Any]) -> None:
        self._reply["heard"] = message["number"]
        if message["action"] not in ("enter", "type"):
            # After a quick Undo, the forms are as they were last sent, but a box still holds what was typed.
            for name in list(self._sent):
                if name == "text" or name.startswith("form-"):
                    del self._sent[name]
        try:
            self._reply["added"] = self._act(message)
        except (ScenarioError, OSError) as error:
            self._studio.refusal = str(error)
        finally:
            self._studio.changed.set()

    def _act(self, message: Mapping[str, Any]) -> Key | None:
        """Do what a field or button asks, and give the key of anything that it added.

        Keys and values come as the JSON that the forms wrote, because JavaScript would round a large whole number.
        """
        studio = self._studio
        key = tuple(json.loads(message.get("key", "[]")))
        value = json.loads(message.get("value", "null"))
        text = message.get("text", "")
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
            case "upload":
                with self._uploads.claimed(message["files"]) as files:
                    studio.upload(message["purpose"], files)
            case "refuse" | "dismiss":
                studio.refusal, studio.notice = text, ""
            case "undo":
                studio.undo()
            case "run":
                studio.refresh()
            case "fit":
                studio.start_fit()
            case "cancel":
                studio.cancel()
            case action:
                raise ValueError(f"unknown action {action!r}")
        return None
