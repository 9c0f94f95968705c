"""Give sickbay an outbreak's counts: it finds the model, says how sure it is, and shows what comes next.

Names load on first use, so importing the package loads no compiler or plotting library.
"""

import importlib
from typing import TYPE_CHECKING

from sickbay.version import __version__ as __version__

if TYPE_CHECKING:
    from sickbay.api.analyse import analyse as analyse
    from sickbay.api.calibrate import calibrate as calibrate
    from sickbay.api.check import check as check
    from sickbay.api.compare import compare as compare
    from sickbay.api.discover import discover as discover
    from sickbay.api.example import example as example
    from sickbay.api.fit import fit as fit
    from sickbay.api.fit import log_likelihood as log_likelihood
    from sickbay.api.forecast import forecast as forecast
    from sickbay.api.load import load as load
    from sickbay.api.nowcast import nowcast as nowcast
    from sickbay.api.rt import rt as rt
    from sickbay.api.seasons import seasons as seasons
    from sickbay.api.simulate import simulate as simulate
    from sickbay.api.trace import trace as trace
    from sickbay.data import Reading as Reading
    from sickbay.errors import CancelledError as CancelledError
    from sickbay.errors import InputError as InputError
    from sickbay.errors import SickbayError as SickbayError
    from sickbay.model.final_size import final_size as final_size
    from sickbay.model.final_size import r0_from_final_size as r0_from_final_size
    from sickbay.report.result import Result as Result
    from sickbay.study.study import Study as Study
    from sickbay.web import serve as serve
else:
    _VERBS = (
        "analyse calibrate check compare discover example fit forecast load nowcast rt seasons simulate trace"
    )
    _HOMES = {name: f"api.{name}" for name in _VERBS.split()} | {
        "CancelledError": "errors",
        "InputError": "errors",
        "Reading": "data",
        "Result": "report.result",
        "SickbayError": "errors",
        "Study": "study.study",
        "final_size": "model.final_size",
        "log_likelihood": "api.fit",
        "r0_from_final_size": "model.final_size",
        "serve": "web",
    }
    __all__ = ["__version__", *_HOMES]

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'sickbay' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"sickbay.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted(__all__)
