"""Writing a result into a folder, in place, touching only the files that sickbay wrote there.

Under a lock, the new files are written into a hidden subfolder, with a plan of the renames that will put them
in place. The last rename, of result.json, completes the save. If it never happens, whoever next takes the
lock undoes the plan, so an error, Ctrl-C or a kill leaves the earlier result whole.
"""

from __future__ import annotations

import contextlib
import errno
import hashlib
import itertools
import json
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sickbay.errors import InputError, SickbayError

FORMAT = 1
INDEX = "result.json"
_LOCK, _STAGE = ".sickbay-lock", ".sickbay-saving"
_NEW, _OLD, _PLAN = f"{_STAGE}/new", f"{_STAGE}/old", f"{_STAGE}/plan.json"
# What a system puts into any folder. Like hidden files, these do not make it someone else's.
_INCIDENTAL = ("Thumbs.db", "desktop.ini", "lost+found", "$RECYCLE.BIN", "System Volume Information")


class FileInUseError(SickbayError):
    """A file of the earlier result cannot be moved, as on Windows while a spreadsheet has it open."""


@dataclass(frozen=True)
class Earlier:
    """A folder's result: its command, its files' hashes, and the names of its studies and data."""

    command: str | None = None
    files: Mapping[str, str] = field(default_factory=dict)
    texts: tuple[str, ...] = ()


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def require_format(index: Mapping[str, int], folder: Path, remedy: str) -> None:
    if index["format"] > FORMAT:
        cause = f"These results are in format {index['format']}; this sickbay reads up to {FORMAT}."
        raise InputError(cause, str(folder), remedy)


def claim(folder: Path) -> Earlier:
    """What sickbay has written in `folder`. Refuses a folder that is someone else's, or a later sickbay's."""
    with held(folder):
        return _earlier(folder)


@contextlib.contextmanager
def held(folder: Path) -> Iterator[None]:
    """Keep saves out of a folder of results while it is read, unless it cannot be written to at all."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            if {INDEX, _LOCK, _STAGE} & {path.name for path in folder.iterdir()}:
                stack.enter_context(_locked(folder))
        yield


def replace(folder: Path, files: Mapping[str, bytes], inputs: Mapping[str, str]) -> None:
    """Make `folder` hold `files`, which include result.json.

    Whatever the user added or changed is kept, and so are the `inputs` of the new result, given as hashes by
    name. Such a file that is in the way becomes NAME.edited.csv or NAME.input.toml.
    """
    claim(folder)
    is_new = not folder.exists()
    try:
        with _locked(folder):
            moves = _moves(folder, _earlier(folder), files, inputs)
            for source, target in moves:
                if source.startswith(_NEW):
                    _write(folder / source, files[target])
                    with contextlib.suppress(OSError):
                        shutil.copymode(folder / target, folder / source)
            _write(folder / _PLAN, json.dumps(moves).encode())
            for source, target in moves:
                _move(folder, source, target)
    except OSError as error:
        remedy = "Earlier results are untouched. Mend that, or give `folder` another folder."
        raise SickbayError(f"Results could not be written: {error.strerror}.", str(folder), remedy) from error
    finally:
        if is_new:
            _remove_if_empty(folder)


def _earlier(folder: Path) -> Earlier:
    try:
        if not folder.exists() or all(p.name[0] == "." or p.name in _INCIDENTAL for p in folder.iterdir()):
            return Earlier()
        index = json.loads((folder / INDEX).read_bytes())
        if index["tool"] == "sickbay":
            require_format(index, folder, "They were left alone. Give `folder` another folder.")
            return Earlier(index["command"], dict(index["files"]), tuple(index["texts"]))
    except (OSError, ValueError, KeyError, TypeError):
        pass
    cause = "This exists and is not a folder of sickbay's results, so it was left alone."
    raise InputError(cause, str(folder), "Give `folder` a new or empty folder.")


def _moves(
    folder: Path, earlier: Earlier, files: Mapping[str, bytes], inputs: Mapping[str, str]
) -> list[tuple[str, str]]:
    """The renames that put the new files in place, the index last. A file that is right already stays."""
    present = {name: _hash(folder, name) for name in {*earlier.files, *files}}
    ours = {name for name, known in earlier.files.items() if present[name] == known and name != INDEX}
    spared = {name for name in ours if inputs.get(Path(name).name) == present[name]}
    if spared:
        # A study is of no use without its data.
        spared |= set(earlier.texts) - set(files)
    changed = [name for name, content in files.items() if name != INDEX and present[name] != digest(content)]
    moves = [
        (name, f"{_OLD}/{name}") for name in sorted(ours - spared) if name in changed or name not in files
    ]
    for name in changed:
        if os.path.lexists(folder / name) and name not in ours - spared:
            moves.append((name, _unused(folder, name, "input" if name in spared else "edited")))
    return moves + [(f"{_NEW}/{name}", name) for name in (*changed, INDEX)]


def _is_inside(folder: Path, name: str) -> bool:
    """The names in an index or a plan were perhaps written by someone else."""
    return ".." not in Path(name).parts and (folder / name).parent.resolve().is_relative_to(folder.resolve())


def _hash(folder: Path, name: str) -> str | None:
    path = folder / name
    is_plain = _is_inside(folder, name) and path.is_file() and not path.is_symlink()
    return digest(path.read_bytes()) if is_plain else None


def _unused(folder: Path, name: str, why: str) -> str:
    path = Path(name)
    marks = itertools.chain([why], (f"{why}-{count}" for count in itertools.count(2)))
    names = (path.with_name(f"{path.stem}.{mark}{path.suffix}").as_posix() for mark in marks)
    return next(other for other in names if not os.path.lexists(folder / other))


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _move(folder: Path, source: str, target: str) -> None:
    (folder / target).parent.mkdir(parents=True, exist_ok=True)
    try:
        (folder / source).replace(folder / target)
    except PermissionError as error:
        place = str(folder / (target if source.startswith(_STAGE) else source))
        cause = "This file cannot be replaced, perhaps because another program has it open."
        raise FileInUseError(
            cause, place, "Earlier results are untouched. Close it, and save again."
        ) from error


def _settle(folder: Path) -> None:
    """Undo a save that did not reach its last rename, and clear away what any save left."""
    if (folder / _STAGE).is_symlink() or not (folder / _STAGE).exists():
        return
    try:
        moves = [(source, target) for source, target in json.loads((folder / _PLAN).read_bytes())]
    except (FileNotFoundError, ValueError):
        moves = []
    moves = [move for move in moves if all(_is_inside(folder, name) for name in move)]
    if (folder / _NEW / INDEX).exists():
        for source, target in reversed(moves):
            if os.path.lexists(folder / target) and not os.path.lexists(folder / source):
                (folder / target).replace(folder / source)
    # The plan goes first: it would mislead beside half of its files.
    (folder / _PLAN).unlink(missing_ok=True)
    shutil.rmtree(folder / _STAGE)
    for parent in {Path(name).parent for move in moves for name in move} - {Path()}:
        _remove_if_empty(folder / parent)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system frees this lock if its holder dies. Its file is removed, which libraries of locks avoid."""
    path = folder / _LOCK
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        with contextlib.ExitStack() as stack:
            stack.callback(os.close, descriptor)
            _wait_for(descriptor)
            try:
                if not os.path.samestat(os.fstat(descriptor), path.stat()):
                    continue
            except FileNotFoundError:  # The last holder has removed the file.
                continue
            try:
                _settle(folder)
                yield
            finally:
                _settle(folder)
                # Windows removes only a file that nobody has open; elsewhere it must go while it is held.
                if sys.platform == "win32":
                    stack.close()
                with contextlib.suppress(OSError):
                    path.unlink()
            return


def _wait_for(descriptor: int) -> None:
    while True:
        try:
            if sys.platform == "win32":
                import msvcrt

                return msvcrt.locking(descriptor, msvcrt.LK_LOCK, 1)
            else:  # noqa: RET505
                import fcntl

                return fcntl.flock(descriptor, fcntl.LOCK_EX)
        except OSError as error:
            # Windows gives up after ten seconds. Any other error is that of a file system without locks.
            if error.errno != errno.EDEADLK:
                return None
