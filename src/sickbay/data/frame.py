"""A DataFrame as a table. A named index, or one that holds dates or text, becomes a column."""

from __future__ import annotations

import hashlib

import numpy as np
import pandas as pd

from sickbay.data.cells import Column, as_text, column_of
from sickbay.data.columns import distinct_names
from sickbay.data.limits import require_shape
from sickbay.data.reading import Reading
from sickbay.data.spellings import is_calendar
from sickbay.data.table import Table
from sickbay.errors import InputError


def from_frame(frame: pd.DataFrame, reading: Reading) -> Table:
    name = "DataFrame"
    require_shape(len(frame), len(frame.columns), name)
    if frame.empty:
        raise InputError("There are no rows of data.", name)
    series = [(as_text(label), frame.iloc[:, index]) for index, label in enumerate(frame.columns)]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        label = as_text(index.name) or ("" if pd.api.types.is_integer_dtype(index) else "index")
        if label == "index" and is_calendar(as_text(index[0])):
            label = "date"
        if label and label not in frame.columns:
            series.insert(0, (label, index))
    digest, columns = hashlib.sha256(), []
    for label, values in series:
        try:
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
        except TypeError:
            codes, distinct = pd.factorize(values.map(str))
        texts = [as_text(value) for value in distinct]
        labels = column_of(texts)
        columns.append(Column(labels.labels, labels.codes[codes]))
        digest.update("\x1f".join([label, *texts]).encode("utf-8", "replace") + codes.astype("<i8").tobytes())
    cells = dict(zip(distinct_names([label for label, _ in series]), columns, strict=True))
    return Table(name, digest.hexdigest(), cells, np.arange(1, len(frame) + 1), reading)
