import ctypes
import gc
import importlib
import os
import subprocess
import sys

import numpy as np
import pytest
from models import days_table, problem_of, sir
from numba.core import config

from sickbay.engine.compile import ahead, cache, routines
from sickbay.engine.compile.native import kernel
from sickbay.inference import compiling, rehearsals
from sickbay.model import laws

SOURCES = {
    "__init__": "",
    "constants": "SCALE = 2",
    "callee": "import numba\n@numba.njit\ndef shifted(x): return x + 0",
    "caller": """from cached import constants
from cached.callee import shifted
from sickbay.engine.compile.native import kernel
@kernel
def double(x): return constants.SCALE * shifted(x)
def rehearse(): double(1)
def fail(): raise SystemExit(1)""",
}


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Imports a small package anew, and gives its kernel's value and whether that came from the disk."""
    (tmp_path / "cached").mkdir()
    for name, text in SOURCES.items():
        (tmp_path / "cached" / f"{name}.py").write_text(text, "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))

    def call():
        for name in [name for name in sys.modules if name.partition(".")[0] == "cached"]:
            del sys.modules[name]
        cache.file_hash.cache_clear()
        double = importlib.import_module("cached.caller").double
        return double(21), bool(double.stats.cache_hits)

    return call


def test_a_change_to_a_callee_or_a_constant_in_another_file_is_seen(fresh, tmp_path):
    assert [fresh(), fresh()] == [(42, False), (42, True)]
    (tmp_path / "cached/callee.py").write_text(SOURCES["callee"].replace("+ 0", "+ 1"), "utf-8")
    assert fresh() == (44, False)
    (tmp_path / "cached/constants.py").write_text("SCALE = 3", "utf-8")
    assert fresh() == (66, False)


def test_the_checksum_covers_the_callback_and_the_solver_behind_a_density():
    from sickbay.inference.mcmc import density

    kernels = [value for value in vars(density).values() if hasattr(value, "py_func")]
    names = {file.name for value in kernels for file in cache.Ingredients(value).files}
    assert names >= {"callback.py", "probes.py", "solver.py", "native.py"}


def test_a_damaged_file_is_compiled_again_and_mended(fresh, tmp_path):
    fresh()
    (path,) = (tmp_path / "cache").rglob("*.kernel")
    whole = path.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole[:900] + bytes(900) + whole[1800:]):
        path.write_bytes(damaged)
        assert fresh() == (42, False)
    assert fresh() == (42, True)


def test_a_full_disk_costs_only_the_compiling_and_leaves_no_litter(fresh, tmp_path, monkeypatch):
    def full(path, _):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", full)
    assert fresh() == (42, False)
    assert not list((tmp_path / "cache").rglob("*.*"))


def test_a_kernel_without_a_file_runs():
    names = {"__name__": "fileless"}
    exec("def double(x): return 2 * x", names)
    assert kernel(names["double"])(21) == 42


def test_two_runs_at_once_share_a_new_cache(fresh, tmp_path):
    command = [sys.executable, "-B", "-c", "from cached.caller import double; print(double(21))"]
    settings = os.environ | {"NUMBA_CACHE_DIR": config.CACHE_DIR}
    both = [subprocess.Popen(command, cwd=tmp_path, env=settings, stdout=subprocess.PIPE) for _ in range(2)]
    assert [process.communicate()[0].strip() for process in both] == [b"42", b"42"]
    assert fresh() == (42, True)


@pytest.mark.parametrize(
    ("rehearsal", "threads", "from_disk"), [("rehearse", 2, True), ("fail", 2, False), ("rehearse", 1, False)]
)
def test_a_second_process_compiles_ahead_or_else_the_job_does(fresh, rehearsal, threads, from_disk):
    run = getattr(importlib.import_module("cached.caller"), rehearsal)
    with ahead.compiling_ahead([ahead.Rehearsal(run, ("double",))], threads):
        assert fresh() == (42, from_disk)


def test_no_process_is_started_while_every_kernel_is_on_disk(fresh, monkeypatch):
    fresh()
    monkeypatch.setattr(subprocess, "Popen", None)
    with ahead.compiling_ahead([rehearsals.OPTIMISER], 2):
        assert fresh() == (42, True)


def test_each_rehearsal_needs_the_kernels_that_it_names():
    script = """from sickbay.engine.compile.cache import KernelCache
from sickbay.inference import rehearsals
load = KernelCache.load_overload
KernelCache.load_overload = lambda self, *a: print(self._kernel.py_func.__name__) or load(self, *a)
for each in (rehearsals.DELAYS, rehearsals.OPTIMISER, rehearsals.EXACT_RUNS):
    each.run()"""
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert {"_prepare", "descend_many", "run_exact"} <= set(loaded.split())
    assert (rehearsals.DELAYS.kernels, rehearsals.EXACT_RUNS.kernels) == (("_prepare",), ("run_exact",))
    assert "descend_many" in rehearsals.OPTIMISER.kernels


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """Solves a model as a new process would. Gives its curve, and whether its program had to be built."""
    monkeypatch.setattr(routines, "_folder", lambda: tmp_path)
    built, build = [], compiling._build
    monkeypatch.setattr(compiling, "_build", lambda *arguments: built.append(1) or build(*arguments))

    def solve(law, measure="I"):
        compiling._compile.cache_clear()
        gc.collect()
        built.clear()
        free, observed = {"beta": {"bounds": [0.1, 3]}}, {"ill": {"model": measure}}
        study = sir(law, parameters=free, data=days_table(ill=np.ones(20)), observe=observed)
        return problem_of(study).evaluate(np.array([0.7])).expected.tolist(), bool(built)

    yield solve
    compiling._compile.cache_clear()


def test_a_program_comes_back_from_the_disk_for_its_own_structure_alone(solved, tmp_path):
    structures = [("gamma(3, 2.5)", "I"), ("gamma(3, 2.6)", "I"), ("gamma(3, 2.5)", "new(I)")]
    curves, built = zip(*(solved(*structure) for structure in structures), strict=True)
    assert all(built)
    assert len(set(map(tuple, curves))) == 3
    assert [solved(*structure) for structure in structures] == [(curve, False) for curve in curves]
    for path in tmp_path.glob("*.routine"):
        path.unlink()
    assert solved(*structures[0]) == (curves[0], True)


def test_a_program_with_a_users_own_law_is_not_kept(solved, monkeypatch):
    usual = solved("weibull(3, 1.8)")[0]
    monkeypatch.setattr(laws.Weibull, "__module__", "users_script")
    assert [solved("weibull(3, 1.8)") for _ in range(2)] == [(usual, True)] * 2


def test_routines_follow_numbas_cpu_settings(monkeypatch):
    monkeypatch.setattr(config, "ENABLE_AVX", False)
    assert "+avx" not in routines.processor()[1]
    monkeypatch.setattr(config, "CPU_NAME", "generic")
    monkeypatch.setattr(config, "CPU_FEATURES", "")
    assert routines.processor() == ("generic", "")


def test_machine_code_lasts_as_long_as_its_last_owner():
    @routines.owns_routines
    def build():
        text = "define i32 @routine() { ret i32 1978 }"
        return routines.assemble(text, lasting=False), np.empty(0)

    gc.collect()
    before = len(routines._alive)
    first, second = build(), build()
    assert first[0] == second[0]
    del first
    assert ctypes.CFUNCTYPE(ctypes.c_int32)(second[0])() == 1978
    del second
    assert len(routines._alive) == before


def test_a_routine_comes_back_from_the_disk_unless_it_is_damaged(tmp_path, monkeypatch):
    call = f"%y = call double {routines.special_symbol('gammaln', 1)}(double %x, i32 0)"
    text = f"define double @routine(double %x) {{\n{call}\nret double %y\n}}"

    def log_gamma_of_five():
        routine = routines._Routine(routines._object_code(text, path))
        return ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(routine.address)(5)

    path = tmp_path / "gammaln.routine"
    log_gamma_of_five()
    path.write_bytes(path.read_bytes()[:200])
    assert log_gamma_of_five() == pytest.approx(np.log(24))
    monkeypatch.setattr(routines, "_compiler", None)
    assert log_gamma_of_five() == pytest.approx(np.log(24))


def test_the_cache_does_not_grow_without_end(tmp_path):
    for age in range(6):
        cache.store(tmp_path / f"{age}.routine", b"code")
        os.utime(tmp_path / f"{age}.routine", (0, 100 - age))
    cache.prune(tmp_path, "*.routine", 5)
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["0", "1", "2"]
