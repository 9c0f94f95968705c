"""The estimates in plain sentences."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses.rt.incidence import Incidence
from sickbay.analyses.rt.windows import FLAGS
from sickbay.report.text.wording import cell, number, percent


def findings(windows: pd.DataFrame) -> Iterator[str]:
    last = windows.iloc[-1]
    if "prior" in last["flags"]:
        yield f"In the last window, {_span(last)}, too few people were infectious to tell Rt."
    else:
        verdict = "growing" if last["lower"] > 1 else "shrinking" if last["upper"] < 1 else ""
        said = f"the outbreak is {verdict}" if verdict else "the outbreak may be growing or shrinking"
        flagged = f" That window is flagged: {', '.join(last['flags'])}." if last["flags"] else ""
        yield f"In the last window, {_span(last)}, Rt is {_estimate(last)}: {said}.{flagged}"
    sound = windows[windows["flags"].map(len) == 0]
    if len(sound) > 1:
        top = sound.loc[sound["mean"].idxmax()]
        yield f"Among the windows with no flag it is highest from {_span(top)}, at {_estimate(top)}."
        if (above := sound[sound["lower"] > 1]).size and (below := sound[sound["upper"] < 1]).size:
            later = below.loc[above.index[-1] :]
            if len(later):
                yield f"After it was last clearly above 1, it is clearly below from {_span(later.iloc[0])}."
    if "model" in sound and len(compared := sound.dropna(subset="model")):
        held = compared["model"].between(compared["lower"], compared["upper"]).mean()
        yield (
            f"The model's own Rt lies within the interval in {percent(held)} of the windows with no flag. It "
            "runs ahead of the estimate by the delay from infection to report."
        )


def cautions(windows: pd.DataFrame, incidence: Incidence) -> Iterator[str]:
    for flag, meaning in FLAGS.items():
        if count := sum(flag in flags for flags in windows["flags"]):
            yield f'The flag "{flag}" is on {count:,} of {len(windows):,} windows: {meaning}.'
    if np.any(incidence.ends > incidence.starts):
        yield (
            "Counts that cover several days were shared among those days along a smooth curve. The intervals "
            "leave out the uncertainty of that."
        )


def _span(window: Any) -> str:
    prefix = "" if isinstance(window["start"], pd.Timestamp) else "day "
    return f"{prefix}{cell(window['start'])} to {cell(window['end'])}"


def _estimate(window: Any) -> str:
    return f"{number(window['mean'])} (95% interval {number(window['lower'])} to {number(window['upper'])})"
