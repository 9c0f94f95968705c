"""Give sickbay an outbreak's counts: it finds the model, says how sure it is, and shows what comes next.

Names load on first use, so importing the package loads no compiler or plotting library.
"""

from __future__ import annotations

import importlib.util
from typing import Any

from sickbay.version import __version__

# Each verb is the function of that name in the module of that name under `analyses`.
_VERBS = (
    "analyse",
    "calibrate",
    "check",
    "compare",
    "discover",
    "example",
    "fit",
    "forecast",
    "rt",
    "seasons",
    "simulate",
    "trace",
)
_NAMES = {
    "CancelledError": "errors",
    "InputError": "errors",
    "Reading": "data",
    "Result": "report.result",
    "SickbayError": "errors",
    "Study": "study.study",
    "final_size": "model.final_size",
    "load": "api.load",
    "r0_from_final_size": "model.final_size",
}

__all__ = ["__version__", *_VERBS, *_NAMES]


def __getattr__(name: str) -> Any:
    if name in _VERBS and importlib.util.find_spec(f"sickbay.api.{name}"):
        value = getattr(importlib.import_module(f"sickbay.api.{name}"), name)
    elif name in _VERBS:
        analysis = getattr(importlib.import_module(f"sickbay.analyses.{name}"), name)
        value = importlib.import_module("sickbay.report.result").verb(analysis)
    elif name in _NAMES:
        value = getattr(importlib.import_module(f"sickbay.{_NAMES[name]}"), name)
    else:
        raise AttributeError(f"module 'sickbay' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
