"""What patchsim says about input that it accepts: warnings, and notes on how it was understood.

Any code may call `warn` or `note`. Whoever starts a piece of work, such as loading a scenario, gathers the remarks with
`gathering`, so that each cause is told once however many strategies or points of a sweep meet it.
"""

import warnings
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from patchsim.errors import ScenarioWarning

_Answer = TypeVar("_Answer")


@dataclass
class Remarks:
    warnings: dict[str, str] = field(default_factory=dict)  # the first message about each cause
    notes: list[str] = field(default_factory=list)


_current: ContextVar[Remarks | None] = ContextVar("remarks", default=None)


def warn(message: str, cause: str | None = None) -> None:
    """Tell the user of input that runs but is probably not what they meant. Messages with one `cause` count as one."""
    remarks = _current.get()
    if remarks is None:
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    else:
        remarks.warnings.setdefault(cause or message, message)


def note(message: str) -> None:
    """Record how input was understood, for `patchsim check` to print."""
    remarks = _current.get()
    if remarks is not None and message not in remarks.notes:
        remarks.notes.append(message)


@contextmanager
def _kept() -> Iterator[Remarks]:
    remarks = Remarks()
    token = _current.set(remarks)
    try:
        yield remarks
    finally:
        _current.reset(token)


def _pass_on(remarks: Remarks, told: Container[str] = ()) -> None:
    for message in remarks.notes:
        note(message)
    for cause, message in remarks.warnings.items():
        if cause not in told:
            warn(message, cause)


@contextmanager
def gathering(told: Container[str] = ()) -> Iterator[Remarks]:
    """Hold remarks back, and at the end give one warning for each cause that is not among those already `told`.

    They are given after an error too, since they often explain it.
    """
    remarks = Remarks()
    try:
        with _kept() as remarks:
            yield remarks
    finally:
        _pass_on(remarks, told)


@contextmanager
def once_each(told: set[str]) -> Iterator[None]:
    """Give the warnings whose causes are not among those `told`, and add them to it. It is for work done in pieces."""
    with gathering(told) as remarks:
        yield
    told.update(remarks.warnings)


@contextmanager
def unremarked() -> Iterator[Remarks]:
    """Drop the remarks about work that only repeats or varies what the user has already been told about."""
    with _kept() as remarks:
        yield remarks


class Remarked(Generic[_Answer]):
    """An answer to keep, with the remarks that were made in working it out. Each `recall` makes them again."""

    def __init__(self, work_out: Callable[[], _Answer]):
        try:
            with _kept() as self._remarks:
                self.answer = work_out()
        except Exception:
            _pass_on(self._remarks)
            raise

    def recall(self) -> _Answer:
        _pass_on(self._remarks)
        return self.answer
