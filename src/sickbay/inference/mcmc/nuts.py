"""One chain of nutpie's No-U-Turn sampler (Hoffman and Gelman 2014) on a compiled density.

nutpie's documented door for a custom density, `from_pyfunc`, takes the interpreter lock for every gradient,
and importing it loads ArviZ and Matplotlib, which takes longer than a fit. Its compiled core also accepts a
C callback, but that interface changes between releases. So releases known to work are driven through the
core, and any other through the documented door, with the same draws.
"""

from __future__ import annotations

import functools
import importlib.machinery
import importlib.metadata
import importlib.util
import inspect
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sickbay.engine.compile.routines import assemble
from sickbay.errors import SickbayError, import_extra
from sickbay.inference.mcmc.density import Density
from sickbay.jobs import checkpoint

MAX_DEPTH = 10
_WAIT_SECONDS = 0.1
# ArviZ's name for each of nutpie's statistics that is kept.
STATISTICS = {
    "lp": "logp",
    "diverging": "diverging",
    "energy": "energy",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
}
# nutpie asks for a function from a position to the numbers to record. This one records the position.
_RECORD = """
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
define i32 @routine(i64 %count, i64 %recorded, ptr %position, ptr %record, ptr %unused) nounwind {
%bytes = mul i64 %count, 8
call void @llvm.memcpy.p0.p0.i64(ptr %record, ptr %position, i64 %bytes, i1 false)
ret i32 0
}"""
# What each known release takes between the progress bar and the storage: a progress callback and its period.
KNOWN_RELEASES: dict[str, tuple[Any, ...]] = {"0.16.8": (), "0.16.11": (None, 1000)}
# Outbreak parameters trade off against each other. The low-rank metric learns those directions, and
# more than halves the steps that a draw takes.
_METRIC = {"mass_matrix_eigval_cutoff": 2.0, "mass_matrix_gamma": 1e-3}
_lock = threading.Lock()


class Effort(NamedTuple):
    """A chain tunes for `warmup` iterations to this mean `acceptance`, then keeps one in `thinning`."""

    warmup: int
    acceptance: float
    thinning: int


class Chain(NamedTuple):
    u: np.ndarray
    statistics: dict[str, np.ndarray]


def require_nutpie() -> None:
    if importlib.util.find_spec("nutpie") is None:
        import_extra("nutpie", "bayes")


def run_chain(density: Density, draws: int, effort: Effort, task: tuple[np.ndarray, int]) -> Chain:
    """`task` is the start and the seed."""
    require_nutpie()
    import pyarrow

    tuning = {"target_accept": effort.acceptance, "maxdepth": MAX_DEPTH} | _METRIC
    sample = _through_core if _release() in KNOWN_RELEASES else _through_python
    try:
        trace = sample(density, effort.warmup, draws * effort.thinning, tuning, *task)
    except RuntimeError as error:
        remedy = "Narrow the bounds to values at which the model can be solved."
        raise SickbayError(f"The sampler stopped: {str(error).splitlines()[0]}", remedy=remedy) from error
    positions, recorded = (pyarrow.record_batch(part[0]) for part in trace.get_arrow_trace())
    u = positions["u"].flatten().to_numpy().reshape(-1, density.count)[effort.warmup :]
    statistics = {
        name: recorded[theirs].to_numpy(zero_copy_only=False)[effort.warmup :].reshape(draws, -1)
        for name, theirs in STATISTICS.items()
    }
    # Thinning must not hide trouble in the iterations that it drops.
    kept = {n: s.max(axis=1) if n in ("diverging", "tree_depth") else s[:, -1] for n, s in statistics.items()}
    return Chain(u[effort.thinning - 1 :: effort.thinning], kept)


@functools.cache
def _release() -> str:
    return importlib.metadata.version("nutpie")


def _core() -> Any:
    """nutpie's extension module, loaded without the package round it."""
    name = "nutpie._lib"
    with _lock:
        if name not in sys.modules:
            package: Any = importlib.util.find_spec("nutpie")
            core: Any = importlib.machinery.PathFinder.find_spec(name, package.submodule_search_locations)
            sys.modules[name] = importlib.util.module_from_spec(core)
            core.loader.exec_module(sys.modules[name])
        return sys.modules[name]


def _wait(sampler: Any, wait: Callable[[float], Any]) -> Any:
    """Wait a moment at a time, so that Ctrl-C or a cancelled job stops a chain on any thread."""
    while True:
        try:
            checkpoint()
            return wait(_WAIT_SECONDS)
        except TimeoutError:
            continue
        except (KeyboardInterrupt, SickbayError):
            sampler.abort()
            raise


def _through_core(
    density: Density, warmup: int, draws: int, tuning: dict[str, float], start: np.ndarray, seed: int
) -> Any:
    core, count = _core(), density.count
    settings = core.PyNutsSettings.LowRank(seed)
    for name, value in (tuning | {"num_chains": 1, "num_tune": warmup, "num_draws": draws}).items():
        setattr(settings, name, value)
    sizes: dict[str, int] = {}
    variables = core.PyVariable.new_variables(["u"], ["float64"], [(count,)], sizes, {})
    functions = (
        core.LogpFunc(density.address, density.buffer.ctypes.data, density),
        core.ExpandFunc(count, count, assemble(_RECORD), 0, None),
    )
    model = core.PyMcModel(*functions, variables, count, sizes, {}, lambda _: start.copy(), None)
    progress = core.ProgressType.none(), *KNOWN_RELEASES[_release()]
    sampler = core.PySampler.from_pymc(settings, 1, model, *progress, core.PyStorage.arrow())
    _wait(sampler, sampler.wait)
    return sampler.take_results()


def _through_python(
    density: Density, warmup: int, draws: int, tuning: dict[str, float], start: np.ndarray, seed: int
) -> Any:
    nutpie = import_extra("nutpie", "bayes")
    model = import_extra("nutpie.compiled_pyfunc", "bayes").from_pyfunc(
        density.count,
        lambda: density,
        lambda *_: lambda u: {"u": np.array(u)},
        [np.dtype(float)],
        [(density.count,)],
        ["u"],
        make_initial_point_fn=lambda _: start.copy(),
    )
    renamed = "adaptation" in inspect.signature(nutpie.sample).parameters
    metric = {"adaptation": "low_rank"} if renamed else {"low_rank_modified_mass_matrix": True}
    options = {"chains": 1, "progress_bar": False, "return_raw_trace": True, "blocking": False}
    # Waiting here lets an interrupt through; nutpie's own wait would return the part that was done.
    sampler = nutpie.sample(model, draws=draws, tune=warmup, seed=seed, **options, **metric, **tuning)
    return _wait(sampler, lambda seconds: sampler.wait(timeout=seconds))
