"""A process that does the app's work, so that the page stays lively and Cancel can end the work at once."""

import asyncio
import itertools
import multiprocessing
import signal
import tempfile
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from patchsim.errors import ScenarioError, ScenarioWarning

Listener = Callable[[str, Any], None]

_PATIENCE = 20  # seconds for superseded work to give way. Compiling cannot, and is worth keeping if it is nearly done
_BETWEEN_REPORTS = 0.1  # seconds
_tell: ContextVar[Listener] = ContextVar("tell")


class _Superseded(BaseException):
    """Not an `Exception`, so that no job takes it for a fault of its own."""


def tell(kind: str, content: Any) -> None:
    """From within a job, send something to whoever started it. The job ends here if a newer one is waiting."""
    _tell.get()(kind, content)


def reported_fault(error: Exception) -> ScenarioError:
    """Print an unexpected error in the terminal, and give what the page is to say of it."""
    traceback.print_exception(error)
    return ScenarioError(f"This is a fault in patchsim, and the terminal has its details: {error!r}")


class Worker:
    """It stays warm between jobs. Each job supersedes the one before, which stops when it next reports.

    `warm_up` is called in each new process, before its first job.
    """

    def __init__(self, scratch: Path, warm_up: Callable[[], None]):
        self._scratch, self._warm_up = scratch, warm_up
        self._numbers = itertools.count()
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, self._scratch), daemon=True)
        self._process.start()
        theirs.close()
        self._connection.send(self._warm_up)  # as an argument, its slow imports would come before Ctrl-C is ignored
        self._messages: asyncio.Queue[tuple[int | None, str, Any]] = asyncio.Queue()
        self._sender = ThreadPoolExecutor(1)  # a long scenario fills the pipe while the process is busy
        arguments = (self._connection, self._messages, asyncio.get_running_loop())
        threading.Thread(target=_relay, args=arguments, daemon=True).start()

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._sender.shutdown(wait=False, cancel_futures=True)

    def restart(self) -> None:
        self.close()
        self._start()

    async def run(self, listen: Listener, job: Callable[..., Any], *arguments: Any) -> Any:
        """Give what the job returns. `listen` hears its progress, its warnings and whatever else it tells.

        The job's own `ScenarioError` is raised here, with its attributes. Any other failure is wrapped in one.
        """
        if not self._process.is_alive():
            self.restart()
        number = next(self._numbers)
        patience: int | None = _PATIENCE
        self._sender.submit(self._connection.send, (number, job, arguments))
        try:
            while True:
                try:
                    async with asyncio.timeout(patience):
                        sender, kind, content = await self._messages.get()
                except TimeoutError:
                    self.restart()
                    self._sender.submit(self._connection.send, (number, job, arguments))
                    patience = None
                    continue
                if sender not in (number, None):
                    continue
                patience = None
                if kind == "returned":
                    return content
                if kind == "failed":
                    raise content
                listen(kind, content)
        except asyncio.CancelledError:
            with suppress(RuntimeError):  # if it has been closed
                self._sender.submit(self._connection.send, None)
            raise


def _relay(connection: Any, messages: asyncio.Queue[Any], loop: asyncio.AbstractEventLoop) -> None:
    with suppress(RuntimeError):  # if the app has stopped
        with suppress(EOFError, OSError):
            while True:
                loop.call_soon_threadsafe(messages.put_nowait, connection.recv())
        ended = "The work stopped unexpectedly, perhaps for lack of memory. Try fewer replicates, years or patches."
        loop.call_soon_threadsafe(messages.put_nowait, (None, "failed", ScenarioError(ended)))


def _serve(connection: Any, scratch: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then ends this process
    tempfile.tempdir = str(scratch)  # so that nothing is left behind if it is killed
    with suppress(EOFError, OSError):
        warm_up = connection.recv()
        warm_up()
        while True:
            request = connection.recv()
            if request and not connection.poll():
                with suppress(_Superseded):
                    _do(connection, *request)


def _do(connection: Any, number: int, job: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    from patchsim.runs.schedule import progress_listener

    reported = 0.0

    def send(kind: str, content: Any) -> None:
        if connection.poll():
            raise _Superseded
        connection.send((number, kind, content))

    def report(description: str, done: int, total: int) -> None:
        nonlocal reported
        if time.monotonic() > reported + _BETWEEN_REPORTS:
            reported = time.monotonic()
            send("progress", (description, done, total))

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, ScenarioWarning):
            connection.send((number, "warning", str(message)))

    _tell.set(send)
    progress_listener.set(report)
    send("started", None)
    with warnings.catch_warnings(action="always", category=ScenarioWarning):
        warnings.showwarning = show
        try:
            send("returned", job(*arguments))
        except ScenarioError as error:
            send("failed", error)
        except OSError as error:
            send("failed", ScenarioError(str(error)))
        except MemoryError:
            send("failed", ScenarioError("Out of memory. Use fewer replicates, years or patches."))
        except Exception as error:
            send("failed", reported_fault(error))
