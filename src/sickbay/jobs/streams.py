"""Named random streams."""

from __future__ import annotations

import zlib

import numpy as np

from sickbay.errors import require_range


def stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """The random stream of one task: a function of the seed, a purpose and the task's index alone."""
    require_range("seed", seed, 0, 2**63 - 1)
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), index])
