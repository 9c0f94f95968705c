"""The course of an infection, in whole days.

Someone infected on day t is still S that day, then E for the latent days, then P for the presymptomatic
days, and I from the onset.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sickbay.errors import InputError
from sickbay.model.laws import parse_law

MAX_STAGE_DAYS = 90
TAIL = 1e-4


@dataclass(frozen=True)
class Course:
    """The chances that E and P last 0, 1, 2, ... days, and the infectiousness of I beside P's."""

    latent: np.ndarray
    presymptomatic: np.ndarray
    ill_weight: float

    @property
    def varies(self) -> bool:
        return bool(np.count_nonzero(self.latent) + np.count_nonzero(self.presymptomatic) > 2)

    @property
    def longest_lead(self) -> int:
        """The most days that can pass from an infection to its onset."""
        return len(self.latent) + len(self.presymptomatic) - 1

    def onset_within(self, days: np.ndarray) -> np.ndarray:
        """The chance that the onset comes at most `days` after the infection."""
        chances = np.concatenate([[0.0], np.cumsum(np.convolve(self.latent, self.presymptomatic))])
        return chances[np.clip(days, 0, len(chances) - 1)] / chances[-1]


def median_days(chances: np.ndarray) -> int:
    return int(np.searchsorted(np.cumsum(chances), 0.5 - 1e-9))


def daily_chances(duration: float | str, flag: str) -> np.ndarray:
    """A number of days or a law, as the chances of 0, 1, 2, ... days. A law's days are rounded."""
    try:
        days = float(duration)
    except ValueError:
        return _rounded_law(str(duration), flag)
    if not (0 <= days <= MAX_STAGE_DAYS and days.is_integer()):
        remedy = f'Give whole days from 0 to {MAX_STAGE_DAYS}, or a law such as "gamma(1.5, 4)".'
        raise InputError(f"{duration} is not a whole number of days in range.", flag, remedy)
    return np.eye(int(days) + 1)[-1]


def _rounded_law(text: str, flag: str) -> np.ndarray:
    try:
        longer = np.asarray(parse_law(text).survival(np.arange(MAX_STAGE_DAYS + 1) + 0.5))
    except InputError as error:
        raise InputError(error.cause, flag, error.remedy) from error
    if longer[-1] > TAIL:
        cause = f'"{text}" too often lasts over {MAX_STAGE_DAYS} days.'
        raise InputError(cause, flag, "Give a law with a shorter mean or tail.")
    chances = -np.diff(longer, prepend=1.0)[: np.argmax(longer <= TAIL) + 1].clip(max=0)
    return chances / chances.sum()
