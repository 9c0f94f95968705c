"""Whole programs on disk. A search meets the same structures whatever the counts, and writing a structure's
assembly holds the interpreter lock for longer than fitting it takes.

A program is kept under a checksum of its structure and of the source that turns structures into code. Its
file names its routines, which `routines` keeps. If one is missing the program is only built again.
"""

from __future__ import annotations

import hashlib
import io
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sickbay.engine.compile import cache, routines
from sickbay.engine.compile.layout import SMOOTH_LAW, Program
from sickbay.engine.deterministic.delays import locate_preparation

Probed = tuple[Program, np.ndarray]

_PACKAGE = Path(__file__).parents[2]
_BUILDERS = ("model/*.py", "engine/compile/*.py", "engine/deterministic/*.py", "inference/compiling.py")
# Taken on import, so that it is the source that this process runs even if sickbay is upgraded meanwhile.
_SOURCE = [cache.file_hash(file) for pattern in _BUILDERS for file in sorted(_PACKAGE.glob(pattern))]


class _Structure(pickle.Pickler):
    """Refuses a user's own law or noise model, whose source the checksum does not cover."""

    def reducer_override(self, value: Any) -> Any:
        if callable(value) and not getattr(value, "__module__", "").startswith("sickbay.model."):
            raise pickle.PicklingError(value)
        return NotImplemented


def _path(structure: object) -> Path | None:
    written = io.BytesIO()
    pickler = _Structure(written)
    # Without its memo, a pickle does not depend on which equal parts are one object.
    pickler.fast = True
    try:
        pickler.dump((_SOURCE, structure))
    except pickle.PicklingError:
        return None
    return routines.path_for(hashlib.sha256(written.getvalue()).hexdigest(), ".program")


def _addresses(program: Program, probes: np.ndarray) -> list[int]:
    laws = program.delays[:, SMOOTH_LAW]
    return [program.setup, program.advance, program.convolve, *laws.tolist(), *probes.tolist()]


def _relocated(program: Program, addresses: list[int]) -> Probed:
    (setup, advance, convolve, *rest), count = addresses, len(program.delays)
    program.delays[:, SMOOTH_LAW] = rest[:count]
    prepare = locate_preparation() if count else 0
    moved = program._replace(setup=setup, advance=advance, convolve=convolve, prepare=prepare)
    return moved, np.array(rest[count:], np.int64)


def kept_program(structure: object, build: Callable[[], Probed]) -> Probed:
    """What `build` gives: a program and the addresses of its probes. `structure` is all that they rest on."""
    if (path := _path(structure)) is None:
        return build()
    if content := cache.stored(path):
        program, described = pickle.loads(content)
        if addresses := routines.restored(described):
            return _relocated(program, addresses)
    built = build()
    cache.store(path, pickle.dumps((built[0], routines.described(_addresses(*built)))))
    return built
