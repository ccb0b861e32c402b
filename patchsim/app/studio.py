"""All that the user has done, and the work that follows from it. The server holds this, so a reload loses nothing."""

import asyncio
import tempfile
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from patchsim.app import edits, jobs, opening
from patchsim.app.draft import Draft
from patchsim.app.jobs import Facts, Forecast, Question
from patchsim.app.rewriting import same
from patchsim.app.worker import Worker, reported_fault
from patchsim.errors import ScenarioError
from patchsim.scenario.changes import with_value
from patchsim.scenario.places import Key

# The patch-years up to which a run starts by itself: a few seconds' worth after a change, and more on opening.
WORK_ON_CHANGE = 2e8
WORK_ON_OPENING = 1e9
_PAUSE = 0.1  # seconds for which a change waits for the next
_UNDOS = 200


@dataclass(frozen=True)
class Fit:
    draft: Draft
    path: Path
    html: str


@dataclass
class Attempt:
    """The latest try at an answer, and how it ended if not with one."""

    warnings: list[str] = field(default_factory=list)
    error: ScenarioError | None = None
    extent: str = ""  # its replicates and years, in words
    work: int | None = None  # patch-years, if there are too many to start unasked


def _fit_alike(one: Draft, other: Draft) -> bool:
    """Whether a fit to one scenario is a fit to the other too."""

    def basis(draft: Draft) -> Any:
        data = {key: value for key, value in draft.seeded.data.items() if key not in jobs.FREE_AFTER_FIT}
        return with_value(data, ("run", "replicates"), None)

    same_files = (one.folder, one.uploads) == (other.folder, other.uploads)
    return same_files and one.is_readable and other.is_readable and same(basis(one), basis(other))


class Studio:
    """`changed` is set whenever there is something new to show.

    An answer gives way to any newer work. Chores, which are fits, uploads and downloads, are finished first.
    """

    def __init__(self, root: Path, draft: Draft, notices: Sequence[str] = ()):
        self._root, self._worker = root, Worker(root, jobs.warm_up)
        self.changed, self._turn = asyncio.Event(), asyncio.Lock()
        self._answering: asyncio.Task[Any] | None = None
        self._fitting: tuple[Draft, asyncio.Task[Any]] | None = None
        self._chores: set[asyncio.Task[Any]] = set()
        self._uploads = 0
        self.history: list[Draft] = []
        self.doing, self.progress = "", ("", 0, 0)
        self.draft = draft.seeded
        self._begin(" ".join(notices))

    def _begin(self, notice: str = "") -> None:
        """Forget all that belonged to another scenario."""
        self.readable = self.draft  # the last one that the forms could show
        self.facts, self.attempt = Facts(), Attempt()
        self.sections: dict[str, tuple[Question, str]] = {}
        self.answered: Question | None = None
        self.fit: Fit | None = None
        self.choices: dict[str, Any] = {"showing": "scenario", "outcome": None, "reference": None, "years": None}
        self.last_edited: Key | None = None
        self.notice, self.refusal = notice, ""
        self.zone_offers: dict[str, dict[str, Any]] = {}  # for a new field that lacks the scenario's zones
        self._stop_fitting()
        self.refresh(WORK_ON_OPENING)

    def close(self) -> None:
        self._stop_all()
        self._worker.close()

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._root))

    @property
    def fit_is_current(self) -> bool:
        return self.fit is not None and _fit_alike(self.fit.draft, self.draft)

    @property
    def question(self) -> Question:
        is_forecast = self.choices["showing"] != "scenario" and self.fit_is_current
        forecast = Forecast(self.fit.path, self.choices["years"]) if self.fit and is_forecast else None
        return Question(self.draft.seeded, forecast, self.choices["outcome"], self.choices["reference"])

    @property
    def is_fitting(self) -> bool:
        return self._fitting is not None

    @property
    def is_busy(self) -> bool:
        return bool(self._chores) or (self._answering is not None and not self._answering.done())

    # Changes

    def change(self, draft: Draft, key: Key | None = None, notice: str = "") -> None:
        """Successive changes at one `key` are undone together. That of the editor is the empty key."""
        if draft == self.draft:
            self.notice = notice or self.notice
            return
        if key is None or key != self.last_edited:
            self.history = [*self.history[-_UNDOS:], self.draft]
        self._show(draft, key, notice)

    def undo(self) -> None:
        if self.history:
            earlier = self.history.pop()
            is_here = earlier.folder == self.draft.folder  # whose uploaded files stay as they now are
            self._show(replace(earlier, uploads=self.draft.uploads) if is_here else earlier, None, "")

    def _show(self, draft: Draft, key: Key | None, notice: str) -> None:
        is_another = draft.folder != self.draft.folder
        self.draft = draft
        if is_another:
            self._begin(notice)
            return
        self.last_edited, self.notice, self.refusal = key, notice, ""
        self.zone_offers = {}
        if draft.is_readable:
            self.readable = draft
        if self._fitting and not _fit_alike(self._fitting[0], draft):
            self._stop_fitting()
            self.notice = f"The fit was stopped, because the scenario changed. {notice}"
        self.refresh(WORK_ON_CHANGE)

    def edit(self, key: Key, value: Any, as_typing: bool = False) -> None:
        self._take(self.draft.edited(key, value), key if as_typing else None)

    def add(self, key: Key, words: str, value: Any) -> Key:
        draft, added = edits.with_entry(self.draft, key, words, value)
        self._take(draft, None)
        return added

    def _take(self, draft: Draft, key: Key | None, notice: str = "") -> None:
        if self.draft.parent and not draft.parent:
            notice += f" The text now holds all that it took from {self.draft.parent}, so that a part could be removed."
        self.change(draft, key, notice.strip())

    def choose(self, name: str, value: Any) -> None:
        """Choose how to look at the scenario. Another outcome or reference needs no new run, however large it was."""
        was_current = self.answered == self.question
        self.choices[name] = value
        self.last_edited = None  # which is not to blame for what follows
        self.refresh(float("inf") if was_current and name in ("outcome", "reference") else WORK_ON_OPENING)

    def open_example(self, name: str) -> None:
        self.change(opening.example(name, self.new_folder()).seeded)

    # The answer

    def refresh(self, most_work: float = float("inf")) -> None:
        if self._answering:
            self._answering.cancel()
        self._answering = asyncio.create_task(self._answer(self.question, most_work))
        self._answering.add_done_callback(lambda _: self.changed.set())
        self.changed.set()

    async def _answer(self, question: Question, most_work: float) -> None:
        if question == self.answered and self.attempt.extent and not self.attempt.error:
            return
        attempt = Attempt()

        def listen(kind: str, content: Any) -> None:
            if kind == "warning" and content not in attempt.warnings:
                attempt.warnings.append(content)
            elif kind == "facts":
                self.facts, self.answered = content, None
                self.attempt.error, self.attempt.work = None, None
            elif kind == "extent":
                attempt.extent = content
            elif kind == "sections":
                self.sections |= {name: (question, html) for name, html in content.items()}

        await asyncio.sleep(_PAUSE)
        try:
            attempt.work = await self._run("Working out the answer", listen, jobs.answer, question, most_work)
            self.answered = None if attempt.work else question
        except ScenarioError as error:
            attempt.error = error
        self.attempt = attempt

    async def _run(self, doing: str, listen: Callable[[str, Any], None], job: Any, *arguments: Any) -> Any:
        def hear(kind: str, content: Any) -> None:
            if kind == "progress":
                self.progress = content
            listen(kind, content)
            self.changed.set()

        async with self._turn:
            self.doing, self.progress = doing, ("", 0, 0)
            self.changed.set()
            return await self._worker.run(hear, job, *arguments)

    def cancel(self) -> None:
        if self.is_busy:
            self._stop_all()
            self._worker.restart()
            self.notice, self.attempt.error = "Cancelled.", None

    def _stop_all(self) -> None:
        self._fitting = None
        for task in filter(None, (self._answering, *self._chores)):
            task.cancel()

    # Chores

    def start(self, chore: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        """The task gives None if the chore was refused, and the page then says why."""

        async def attend() -> Any:
            try:
                return await chore
            except ScenarioError as error:
                self.refusal = str(error)
            except Exception as error:
                self.refusal = str(reported_fault(error))

        self.notice = self.refusal = ""
        task = asyncio.create_task(attend())
        self._chores.add(task)
        task.add_done_callback(self._chores.discard)
        task.add_done_callback(lambda _: self.changed.set())
        self.changed.set()
        return task

    async def _chore(self, doing: str, job: Any, *arguments: Any) -> tuple[Any, str]:
        """What the job gives, and its warnings. An answer that had to give way is taken up again afterwards."""
        heard: dict[str, None] = {}
        if self._answering and not self._answering.done():
            self.refresh(WORK_ON_OPENING)  # which cancels it, and starts another that waits its turn

        def listen(kind: str, content: Any) -> None:
            if kind == "warning":
                heard[content] = None

        return await self._run(doing, listen, job, *arguments), "\n".join(heard)

    def start_fit(self) -> None:
        self._stop_fitting()
        self._fitting = self.draft.seeded, self.start(self._fit(self.draft.seeded))

    def _stop_fitting(self) -> None:
        if self._fitting:
            self._fitting[1].cancel()
            self._fitting = None

    async def _fit(self, draft: Draft) -> None:
        path = self.new_folder() / "fit.nc"
        try:
            html, self.notice = await self._chore("Fitting", jobs.fit, draft, path)
        finally:
            if self._fitting and self._fitting[1] is asyncio.current_task():
                self._fitting = None
        self.fit = Fit(draft, path, html)
        self.choose("showing", "fit")

    def upload(self, purpose: str, files: Sequence[tuple[str, Path]]) -> None:
        """`files` has each one's name, as the browser gave it, and where it now lies."""
        self._stop_fitting()
        if purpose == "scenario":
            folder = self.new_folder()
            opening.store(files, folder)
            self.start(self._open(folder))
            return
        if any(opening.safe_name(name).lower() == self.draft.name.lower() for name, _ in files):
            raise ScenarioError(f"{self.draft.name} is the name of the scenario itself. Use Open, or rename the file.")
        names = opening.store(files, self.draft.folder)
        self._uploads += 1
        self._show(replace(self.draft, uploads=self._uploads), None, f"Added {', '.join(names)}.")
        if purpose != "data":
            self.start(self._use_field(names) if purpose == "field" else self._use_survey(names[0]))

    async def _open(self, folder: Path) -> None:
        draft, warnings = await self._chore("Opening", jobs.open_uploads, folder)
        self.change(draft.seeded, notice=warnings.replace(f"{folder}/", ""))

    async def _use_field(self, names: list[str]) -> None:
        zones, extent = self.facts.zones, None
        drafts = [edits.started_empty(draft) for draft, _ in edits.with_field(self.draft, names, zones)]
        index, _ = await self._chore("Reading the field", jobs.first_that_loads, drafts)
        if index is None and len(zones) == 2:
            extent, _ = await self._chore("Reading the field", jobs.extent_of, drafts[-1])
        ways = edits.with_field(self.draft, names, zones)  # anew, as there may have been edits meanwhile
        draft, notice = ways[-1 if index is None else min(index, len(ways) - 1)]
        self._take(draft, None, notice)
        self.zone_offers = edits.edge_zones(extent, zones) if extent else {}

    async def _use_survey(self, name: str) -> None:
        columns, _ = await self._chore("Reading the survey", jobs.columns_of, self.draft.folder, name)
        draft, notice = edits.with_survey(self.draft, name, columns)
        self._take(draft, None, notice)

    async def written(self, of_fit: bool, ending: str, table: str | None) -> Path:
        """A file to download, of the fit or of the answer that is shown."""
        path = self.new_folder() / f"{Path(self.draft.name).stem}{ending}"
        if of_fit and self.fit:
            await self._chore("Writing the file", jobs.write_fit, self.fit.path, path, table)
        elif not of_fit and self.answered == self.question:
            await self._chore("Writing the file", jobs.write_result, self.question, path, table)
        else:
            raise ScenarioError("There is nothing up to date to download yet.")
        return path
