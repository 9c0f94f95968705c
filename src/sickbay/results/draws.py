"""A Bayesian fit's tables in ArviZ's layout.

Tables of draws begin with the columns `.chain` and `.draw`, which no parameter can be named. Those of
`log_likelihood` and `simulated_data` go on with one for each row of the table `predictive`, in its order.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sickbay.errors import InputError, import_extra

CHAIN, DRAW = ".chain", ".draw"
_POINTWISE = {"log_likelihood": "log_likelihood", "posterior_predictive": "simulated_data"}


def draws_table(chains: int, columns: Mapping[str, np.ndarray] | pd.DataFrame) -> pd.DataFrame:
    """`columns` hold the draws chain after chain. Chains are numbered from 0, as in ArviZ."""
    frame = pd.DataFrame(columns)
    chain, draw = np.divmod(np.arange(len(frame)), len(frame) // chains)
    return pd.concat([pd.DataFrame({CHAIN: chain, DRAW: draw}), frame], axis=1)


def by_chain(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each quantity of a table of draws, with a row for each chain."""
    chains = table[CHAIN].nunique()
    return {name: table[name].to_numpy().reshape(chains, -1) for name in table.columns[2:]}


def to_arviz(tables: Mapping[str, pd.DataFrame]) -> Any:
    """An InferenceData under ArviZ 0.x, and a DataTree under 1.x.

    All points are one variable, `counts`, so that `arviz.loo` needs no argument. Along its dimension
    `point`, the coordinates `series` and `day` tell them apart.
    """
    if "posterior" not in tables:
        remedy = "Fit with `intervals='bayes'` or `method='particle'`."
        raise InputError("This result has no posterior draws.", remedy=remedy)
    arviz, xarray = import_extra("arviz", "bayes"), import_extra("xarray", "bayes")
    points = tables["predictive" if "predictive" in tables else "fitted"]
    along = {"point": np.arange(len(points)), "day": ("point", points["day"].to_numpy(float))}
    along["series"] = ("point", points["series"].to_numpy(str))

    def dataset(variables: Mapping[str, np.ndarray], **coordinates: Any) -> Any:
        shape = next(iter(variables.values())).shape
        dimensions = ("chain", "draw", "point")[: len(shape)]
        named = {
            name + "_" * (name in dimensions): (dimensions, values) for name, values in variables.items()
        }
        return xarray.Dataset(
            named, {"chain": np.arange(shape[0]), "draw": np.arange(shape[1]), **coordinates}
        )

    table_names = {"posterior": "posterior", "sample_stats": "sampler", "prior": "prior"}
    groups = {group: dataset(by_chain(tables[name])) for group, name in table_names.items() if name in tables}
    groups["observed_data"] = xarray.Dataset({"counts": ("point", points["observed"].to_numpy())}, along)
    for group, name in _POINTWISE.items():
        if name in tables:
            stacked = np.stack(list(by_chain(tables[name]).values()), axis=-1)
            groups[group] = dataset({"counts": stacked}, **along)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)
