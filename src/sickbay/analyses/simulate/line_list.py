"""One run's log as a line list, with who infected whom."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sickbay.model.model import Model
from sickbay.study.contacts import Network
from sickbay.study.contacts.layers import Groups


def line_list(model: Model, network: Network, log: np.ndarray) -> pd.DataFrame:
    """A row for each infection, with the day of first entering each later compartment."""
    ids, names = network.names(), model.compartments
    starts = {names.index(flow.target) for flow in model.infections}
    susceptible = {names.index(flow.source) for flow in model.infections}
    infected = {names.index(c) for c in model.infected}
    sources = {(names.index(f.source), names.index(f.target)) for f in model.infections}
    rows: list[dict[str, Any]] = []
    where: dict[int, int] = {}
    latest: dict[int, dict[str, Any]] = {}
    for day, (person, c, infector, layer) in zip(
        log[:, 0].tolist(), log[:, 1:].astype(int).tolist(), strict=True
    ):
        before, where[person] = where.get(person), c
        if (c in infected and before is None) or (c in starts and (before, c) in sources):
            source = latest.get(infector)
            row = {"id": ids[person], "day infected": day, "infector": ids[infector] if infector >= 0 else ""}
            row["generation"] = source["generation"] + 1 if source else 0
            row["through"] = (
                network.layers[layer].name if layer >= 0 else "start" if before is None else "outside"
            )
            rows.append(row | {"(person)": person})
            latest[person] = rows[-1]
        if person in latest and c not in susceptible:
            latest[person].setdefault(f"entered {names[c]}", day)
    entered = [key for key in (f"entered {name}" for name in names) if any(key in row for row in rows)]
    frame = pd.DataFrame(rows, columns=["id", "day infected", "infector", "generation", "through", *entered])
    people = np.array([row["(person)"] for row in rows], int)
    for own in network.layers:
        if isinstance(own, Groups) and len(own.names) > 1:
            frame[f"in {own.name}"] = np.append(own.names.astype(str), "")[own.group[people]]
    return frame
