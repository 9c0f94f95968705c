"""What the server remembers of each browser tab, and the worker processes that act for them.

Files lie in one private temporary folder, and results stay there rather than in memory.
"""

from __future__ import annotations

import asyncio
import contextlib
import dataclasses
import hashlib
import json
import shutil
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sickbay.errors import InputError
from sickbay.web.answers import Answers, Call, call_for, file_name
from sickbay.web.worker import problem

JOBS_AT_ONCE, READ_SECONDS = 2, 60
# A worker's caches grow with the models that it has seen.
_TASKS_A_PROCESS = 25
_WARM_UP = "boarding-school/boarding-school.toml"
Reply = dict[str, Any]


class Worker:
    """One process at a time, replaced when it dies or its task is cancelled."""

    def __init__(self, root: Path) -> None:
        self._root, self._turn = root, asyncio.Lock()
        self._process: Any = None
        self._tasks = 0

    async def start(self) -> None:
        if self._process is None or self._process.returncode is not None:
            pipe, self._tasks = asyncio.subprocess.PIPE, 0
            # In a session of its own it outlives the terminal, and can clear up after the server.
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "sickbay.web.worker", self._root),
                stdin=pipe,
                stdout=pipe,
                limit=2**24,
                start_new_session=True,
            )

    async def stop(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    async def ask(
        self, task: str, folder: Path, progress: Callable[[Any], None] = lambda _: None, **arguments: Any
    ) -> Reply:
        async with self._turn:
            try:
                await self.start()
            except OSError as error:
                return {"problem": {"text": f"The work could not be started: {error.strerror}."}}
            self._tasks += 1
            reply: Reply = {}
            try:
                self._process.stdin.write(json.dumps([task, str(folder), arguments]).encode() + b"\n")
                while not reply and (line := await self._process.stdout.readline()).endswith(b"\n"):
                    if "progress" in (message := json.loads(line)):
                        progress(message["progress"])
                    else:
                        reply = message
            finally:
                if not reply or self._tasks >= _TASKS_A_PROCESS:
                    await self.stop()
                    with contextlib.suppress(OSError):
                        await self.start()
        return reply or {"problem": {"text": "The work stopped unexpectedly, perhaps for lack of memory."}}


class Workers:
    """One worker reads files, so that a long job never delays that; the others take jobs in turn."""

    def __init__(self, root: Path) -> None:
        self.root, self.reader = root, Worker(root)
        self._all = [Worker(root) for _ in range(JOBS_AT_ONCE)]
        self._free: asyncio.LifoQueue[Worker] = asyncio.LifoQueue()
        for worker in self._all:
            self._free.put_nowait(worker)

    async def warm_up(self) -> None:
        await self.reader.start()
        await self._all[-1].ask("warm", self.root, study=_WARM_UP)

    @contextlib.asynccontextmanager
    async def one(self) -> AsyncIterator[Worker]:
        worker = await self._free.get()
        try:
            yield worker
        finally:
            self._free.put_nowait(worker)

    async def stop(self) -> None:
        for worker in (self.reader, *self._all):
            await worker.stop()


@dataclass
class Job:
    call: Call
    source: str
    """The hash of the file."""
    folder: Path
    started: float = field(default_factory=time.monotonic)
    step: Any = ("Waiting for the work of other tabs", 0, 0)


class Tab:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        # Held by a request while it changes the tab or reports on it.
        self.turn = asyncio.Lock()
        self.answers, self.is_example = Answers(), False
        self._file: Path | None = None
        self._source = ""
        self._read: Reply = {}
        self._problem: Reply | None = None
        self._running: tuple[Job, asyncio.Task[None]] | None = None
        self.done: dict[str, Job] = {}

    def _new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._workers.root))

    async def take_file(self, name: str, content: bytes, example: Answers | None = None) -> None:
        """The user's answers stay, so that tomorrow's file needs none. An `example`'s go with its file."""
        if example or self.is_example:
            self.answers, self.is_example = example or Answers(), example is not None
        path = self._new_folder() / file_name(name)
        path.write_bytes(content)
        if self._file:
            _remove(self._file.parent)
        self._file, self._source = path, hashlib.sha256(content).hexdigest()
        await self._read_file()

    async def take_answers(self, answers: Answers) -> None:
        before, self.answers = self.answers, answers
        if answers.reading != before.reading:
            await self._read_file()

    async def _read_file(self) -> None:
        self._problem = None
        if (file := self._file) is None:
            return
        read = self._workers.reader.ask("preview", file.parent, file=file.name, reading=self.answers.reading)
        try:
            self._read = await asyncio.wait_for(read, READ_SECONDS)
        except TimeoutError:
            self._read = {"problem": {"text": f"{file.name} could not be read in {READ_SECONDS} seconds."}}

    def _call(self, verb: str) -> Call:
        if self._file is None or "value" not in self._read:
            raise InputError("No file has been read yet.", remedy="Begin with step 1.")
        return call_for(verb, self._file.name, self.answers, self._read["value"])

    async def start(self, verb: str) -> None:
        await self.cancel()
        try:
            job = Job(self._call(verb), self._source, self._new_folder())
        except InputError as error:
            self._problem = problem(error)
            return
        shutil.copy(str(self._file), job.folder)
        self._problem, self._running = None, (job, asyncio.create_task(self._run(job, self.answers)))

    async def _run(self, job: Job, answers: Answers) -> None:
        def progress(step: Any) -> None:
            job.step = step

        arguments = {"call": dataclasses.asdict(job.call), "answers": answers.model_dump_json(indent=1)}
        async with self._workers.one() as worker:
            progress(("Getting ready. The very first time, this takes a minute", 0, 0))
            reply = await worker.ask("answer", job.folder, progress, **arguments)
        self._problem, self._running = reply.get("problem"), None
        if self._problem:
            _remove(job.folder)
            return
        if earlier := self.done.pop(job.call.verb, None):
            _remove(earlier.folder)
        self.done[job.call.verb] = job

    async def cancel(self) -> None:
        if self._running:
            (job, task), self._running = self._running, None
            task.cancel()
            await asyncio.wait([task])
            _remove(job.folder)

    async def close(self) -> None:
        await self.cancel()
        for job in self.done.values():
            _remove(job.folder)
        if self._file:
            _remove(self._file.parent)

    def state(self) -> dict[str, Any]:
        running = None
        if self._running:
            job = self._running[0]
            running = {"verb": job.call.verb, "step": job.step, "seconds": time.monotonic() - job.started}
        return {
            "file": self._file and self._file.name,
            "answers": self.answers.model_dump(mode="json"),
            "preview": self._read.get("value"),
            "unread": self._read.get("problem"),
            "problem": self._problem,
            "running": running,
            "results": [self._result(job) for job in self.done.values()],
        }

    def _result(self, job: Job) -> dict[str, Any]:
        try:
            is_current = (self._call(job.call.verb), self._source) == (job.call, job.source)
        except InputError:
            is_current = False
        repeat = {"command": job.call.command(), "python": job.call.python()}
        return {"verb": job.call.verb, "key": job.folder.name, "current": is_current} | repeat


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
