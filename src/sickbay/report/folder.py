"""Replacing a result folder all at once, and never one that sickbay did not make."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path

from sickbay.errors import InputError, SickbayError

INDEX = "result.json"


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def claim(folder: Path) -> dict:
    """The hashes of the files that sickbay wrote in `folder`; refuses a folder that is someone else's."""
    _recover(folder)
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return {}
    try:
        index = json.loads((folder / INDEX).read_bytes())
        if index["tool"] == "sickbay":
            return index
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise InputError(
        "This exists and is not a folder of sickbay's results, so it was left alone.",
        str(folder),
        "Give `folder` a new or empty folder.",
    )


def replace(folder: Path, files: Mapping[str, bytes]) -> None:
    """Make `folder` hold `files`. Whatever the user added to it or changed in it is kept."""
    folder = folder.resolve()
    ours = claim(folder).get("files", {})
    if folder.exists() and Path.cwd().resolve().is_relative_to(folder):
        raise InputError(
            "Results cannot replace the current folder.", str(folder), "Give `folder` a subfolder."
        )
    staging = folder.with_name(f".{folder.name}.{uuid.uuid4().hex[:8]}.new")
    try:
        staging.mkdir(parents=True)
        for name, content in files.items():
            _write(staging / name, content)
        if folder.exists():
            _copy_users_files(folder, staging, ours)
            shutil.rmtree(_previous(folder), ignore_errors=True)
            folder.rename(_previous(folder))
        staging.rename(folder)
        shutil.rmtree(_previous(folder), ignore_errors=True)
    except OSError as error:
        remedy = "Earlier results are untouched. Free some space, or give `folder` another folder."
        raise SickbayError(f"Results could not be written: {error.strerror}.", str(folder), remedy) from error
    finally:
        _recover(folder)
        shutil.rmtree(staging, ignore_errors=True)


def _previous(folder: Path) -> Path:
    return folder.resolve().parent / f".{folder.resolve().name}.previous"


def _recover(folder: Path) -> None:
    """A kill between the two renames of `replace` leaves the earlier results whole under another name."""
    if not folder.exists() and _previous(folder).is_dir():
        _previous(folder).rename(folder)


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _copy_users_files(folder: Path, staging: Path, ours: Mapping[str, str]) -> None:
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        if name == INDEX or (path.is_dir() and not path.is_symlink()):
            continue
        if name in ours and path.is_file() and digest(path.read_bytes()) == ours[name]:
            continue
        target = staging / name
        while target.exists() or (
            target != staging / name and (folder / target.relative_to(staging)).exists()
        ):
            target = target.with_name(f"{target.stem}.edited{target.suffix}")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(path, target, follow_symlinks=False)
