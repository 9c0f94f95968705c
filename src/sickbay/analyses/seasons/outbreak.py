"""Each outbreak, or group without one, as its status row."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import find_peaks

from sickbay.analyses.seasons.curve import Curve
from sickbay.analyses.seasons.detect import Span
from sickbay.analyses.seasons.prepare import Prepared
from sickbay.analyses.seasons.repair import MIDWEEK, WEEK
from sickbay.inference.goodness import agreement
from sickbay.jobs import Outcome

POOR = 0.9
FAULTS = ("failed", "timed out", "too short")
# k rests on a bound in many good fits too, so that explains little.
OFTEN_BOUND = "k"
KEYS = (
    *("group", "start", "peak", "end", "r2", "status", "reason", "poor", "complete_wave", "excess"),
    *("baseline", "population", "points", "mended_weeks", "r2_whole", "fitted_peak", "objective"),
)


@dataclass(frozen=True, eq=False)
class Outbreak:
    group: str
    series: Prepared
    span: Span
    curve: Curve

    def when(self, day: float) -> Any:
        """The date, or the file's own number, of a day of the series."""
        origin = self.series.calendar.origin
        return origin + np.timedelta64(int(day), "D") if isinstance(origin, np.datetime64) else origin + day

    @property
    def label(self) -> str:
        return f"{self.group} {self.series.calendar.label(self.span.peak)}".strip()

    @property
    def mended(self) -> np.ndarray:
        return self.series.mended[self.span.start // WEEK : self.span.end // WEEK + 1]


def status_row(group: str, status: str, reason: str) -> dict[str, Any]:
    known = {"group": group, "status": status, "reason": reason, "poor": False}
    return dict.fromkeys(KEYS) | known | {"parameters": {}, "derived": {}, "on_bound": {}}


def outbreak_row(outbreak: Outbreak, outcome: Outcome) -> dict[str, Any]:
    span, curve = outbreak.span, outbreak.curve
    row = status_row(outbreak.group, outcome.status, outcome.reason)
    row |= {name: outbreak.when(getattr(span, name)) for name in ("start", "peak", "end")}
    row |= {
        "complete_wave": span.whole,
        "excess": float(np.sum(curve.values - curve.width * curve.baseline)),
        "baseline": WEEK * curve.baseline,
        "population": curve.population,
        "points": int(curve.used.sum()),
        "mended_weeks": int(outbreak.mended.sum()),
    }
    if outcome.status != "ok":
        return row
    fit, expected = outcome.value, np.array(outcome.value["expected"], float)
    highest = curve.day[np.argmax(expected)] - (MIDWEEK if curve.width == WEEK else 0)
    poor = fit["r2"] is None or fit["r2"] < POOR
    reasons = [next(_reasons(outbreak, fit))] if poor else []
    row |= {name: fit[name] for name in ("r2", "objective", "parameters", "derived", "on_bound")}
    return row | {
        "poor": poor,
        "reason": " ".join([*reasons, *fit["cautions"]]),
        "r2_whole": agreement(curve.values, expected).r2,
        "fitted_peak": outbreak.when(span.start + highest),
    }


def _reasons(outbreak: Outbreak, fit: Mapping[str, Any]) -> Iterator[str]:
    """What may have made a fit poor, the likeliest first."""
    span, curve = outbreak.span, outbreak.curve
    above = curve.values[curve.used] / curve.width - curve.baseline
    height = above.max()
    if (peaks := len(find_peaks(np.pad(above, 1), prominence=0.2 * abs(height))[0])) > 1:
        yield f"It has {peaks} peaks: perhaps several strains, or uneven reporting."
    if not span.whole:
        yield "A gap, or an end of the series, cuts it short."
    if outbreak.mended.mean() > 0.25:
        yield f"{outbreak.mended.sum()} of its {len(outbreak.mended)} weeks were interpolated."
    if span.peak - span.start > 1.5 * (span.end - span.peak) and curve.used.all():
        yield "It rises much more slowly than it falls, which one wave at constant rates does not."
    for name, side in fit["on_bound"].items():
        if name != OFTEN_BOUND:
            yield f"{name} is at its {side} bound; widen that with `bounds`."
    if height < curve.baseline:
        yield "It is small beside the baseline, whose own ups and downs shape it."
    yield "Its shape is not that of one wave of this model."
