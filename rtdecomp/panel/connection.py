"""One page's WebSocket: its commands in, and the host's state out."""

import asyncio
import json
import time
from collections import deque
from contextlib import suppress
from typing import Any

from aiohttp import WSMsgType, web

from rtdecomp.errors import RtdecompError
from rtdecomp.hosts.live.host import LiveHost
from rtdecomp.hosts.live.meters import Readings
from rtdecomp.panel.captures import CaptureWatch
from rtdecomp.panel.commands import Call, Commands, read_call
from rtdecomp.panel.folders import Folders
from rtdecomp.panel.state import layout, layout_key, status, unsaved

_FRAME_SECONDS = 1 / 30
# A page says four times a second that it is still there. A network that has dropped says nothing.
_LONGEST_SILENCE_SECONDS = 1.5
_MOST_WAITING_CALLS = 64


class Connection:
    def __init__(
        self, page: web.WebSocketResponse, live: LiveHost, folders: Folders, captures: CaptureWatch
    ) -> None:
        self._page, self._live, self._folders, self._captures = page, live, folders, captures
        self._commands = Commands(live, folders)
        # A page that falls behind loses readings; it never makes them pile up.
        self._readings: deque[Readings] = deque(maxlen=30)
        self._slow_calls: asyncio.Queue[Call] = asyncio.Queue(_MOST_WAITING_CALLS)
        self._last_heard = time.monotonic()

    async def talk(self) -> None:
        listener = self._readings.append
        self._live.listeners.append(listener)
        duties = [asyncio.create_task(duty()) for duty in (self._keep_sending, self._watch_silence)]
        worker = asyncio.create_task(self._work())
        try:
            async for message in self._page:
                if message.type == WSMsgType.TEXT:
                    await self._take(message.data)
        finally:
            self._commands.holds.release_all()
            self._live.listeners.remove(listener)
            for duty in duties:
                duty.cancel()
            # A Save that was asked for still happens.
            await self._slow_calls.join()
            worker.cancel()

    async def end(self, last_words: list[str]) -> None:
        await self._send({"ended": last_words})
        await self._page.close()

    async def _send(self, frame: dict[str, Any]) -> None:
        with suppress(ConnectionError):
            await self._page.send_str(json.dumps(frame, separators=(",", ":")))

    async def _take(self, text: str) -> None:
        self._last_heard = time.monotonic()
        try:
            call = read_call(self._commands, text)
        except RtdecompError as error:
            await self._send({"error": str(error)})
        else:
            await (self._answer(call) if call.is_quick else self._slow_calls.put(call))

    async def _answer(self, call: Call) -> None:
        try:
            answer = {"result": call.run() if call.is_quick else await asyncio.to_thread(call.run)}
        except Exception as error:  # Whatever a node or a disk does, the page's other commands go on.
            answer = {"error": str(error)}
        if call.ticket is not None:
            await self._send(answer | {"ticket": call.ticket})
        elif "error" in answer:
            await self._send(answer)

    async def _work(self) -> None:
        while True:
            await self._answer(await self._slow_calls.get())
            self._slow_calls.task_done()

    async def _watch_silence(self) -> None:
        while True:
            await asyncio.sleep(_LONGEST_SILENCE_SECONDS / 10)
            if time.monotonic() > self._last_heard + _LONGEST_SILENCE_SECONDS:
                self._commands.holds.release_all()

    async def _keep_sending(self) -> None:
        shown_layout, shown = None, dict[str, Any]()
        while True:
            frame: dict[str, Any] = {}
            if (key := layout_key(self._live)) != shown_layout:
                shown_layout, shown = key, {}
                frame["layout"] = await asyncio.to_thread(layout, self._live, self._folders)
            present = {
                "status": status(self._live),
                "unsaved": unsaved(self._live, self._captures),
                "captures": self._captures.progress,
            }
            frame |= {part: value for part, value in present.items() if value != shown.get(part)}
            frame["readings"] = [vars(self._readings.popleft()) for _ in range(len(self._readings))]
            shown = present
            await self._send(frame)
            await asyncio.sleep(_FRAME_SECONDS)
