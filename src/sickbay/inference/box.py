"""The coordinates in which parameters are searched: one unit is a large change for any of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Box(NamedTuple):
    """A parameter is exp(u) - shift or, where `shift` is NaN, u * scale. `places` index all parameters."""

    places: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    shift: np.ndarray
    scale: np.ndarray

    def to_unit(self, x: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.shift), x / self.scale, np.log(np.maximum(x + self.shift, 1e-300)))

    def from_unit(self, u: np.ndarray) -> np.ndarray:
        x = np.where(np.isnan(self.shift), u * self.scale, np.exp(np.minimum(u, 700)) - self.shift)
        return np.clip(x, self.lower, self.upper)

    def stretch(self, x: np.ndarray) -> np.ndarray:
        """The derivative of each parameter by its coordinate."""
        return np.where(np.isnan(self.shift), self.scale, x + self.shift)

    def pinned(self, position: int, value: float) -> Box:
        """This box with one parameter held at a value."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[position] = upper[position] = value
        return self._replace(lower=lower, upper=upper)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Starts spread over the box, half evenly in the parameters and half in the search's coordinates."""
        lower = np.where(np.isfinite(self.lower), self.lower, np.minimum(self.upper, 0) - 10 * self.scale)
        upper = np.where(np.isfinite(self.upper), self.upper, np.maximum(self.lower, 0) + 10 * self.scale)
        # Bounds may be far wider than the values at which a parameter acts.
        upper = np.where(
            np.isfinite(self.upper) & (upper > lower + 4 * self.scale), lower + 3 * self.scale, upper
        )
        # A Latin hypercube: each parameter's range is covered evenly, whatever the count.
        share = (
            rng.permuted(np.tile(np.arange(count), (len(lower), 1)), axis=1).T
            + rng.random((count, len(lower)))
        ) / count
        low, high = self.to_unit(lower), self.to_unit(upper)
        starts = self.from_unit(low + share * (high - low))
        starts[1::2] = (lower + share * (upper - lower))[1::2]
        return starts

    def on_bound(self, x: np.ndarray) -> np.ndarray:
        """-1 where a parameter sits on its lower bound, 1 on its upper, and otherwise 0."""
        u = self.to_unit(x)
        return (self.to_unit(self.upper) - u < 1e-6).astype(int) - (u - self.to_unit(self.lower) < 1e-6)


def make_box(
    index: list[int], bounds: list[tuple[float, float]], typical: list[float | None], scales: list[float]
) -> Box:
    """A scale is a third of the range, or else the `typical` value, unless `scales` has a smaller one."""
    lower, upper = np.array(bounds, float).reshape(-1, 2).T.copy()
    usual = np.array([abs(value or 1.0) for value in typical], float)
    scale = np.minimum(np.where(np.isfinite(upper - lower), (upper - lower) / 3, usual), scales)
    # Rates and counts act in ratios. One that may be zero is searched in ratios down to a small size.
    shift = np.where(lower > 0, 0.0, np.where(lower == 0, scale / 10, np.nan))
    return Box(np.array(index, np.int64), lower, upper, shift, scale)
