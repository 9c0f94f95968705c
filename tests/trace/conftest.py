import runpy
from pathlib import Path

import pytest

import sickbay

BENCHMARKS = Path(__file__).resolve().parents[2] / "benchmarks"


@pytest.fixture(scope="session")
def script():
    """Gives the names that a benchmark defines."""

    def names(name):
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(BENCHMARKS)
            return runpy.run_path(str(BENCHMARKS / f"{name}.py"))

    return names


@pytest.fixture(scope="session")
def outbreaks(script):
    return script("trace_outbreaks")


@pytest.fixture(scope="session")
def example():
    return lambda name: Path(sickbay.__file__).parent / "examples" / name / f"{name}.csv"
