from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sickbay
from sickbay.errors import InputError
from sickbay.inference.fitting import refine
from sickbay.inference.intervals.methods import assess
from sickbay.inference.intervals.simulated import Outbreaks, simulated

BETA = {"beta": {"bounds": [0.05, 5]}}


def sir(people=800, seeds=3, parameters=BETA, force="beta * I / N", **data):
    counts = pd.DataFrame(
        {"day": range(30), "cases": np.round(60 * np.exp(-(((np.arange(30) - 11) / 6.5) ** 2)))}
    )
    return sickbay.Study(
        population=people,
        parameters=parameters,
        flows={"S -> I": {"force": force}, "I -> R": {"after": "exponential(3)"}},
        initial={"S": "rest", "I": seeds},
        **data or {"observe": {"cases": {"model": "new(I)"}}, "data": {"file": counts, "first_day": 1}},
    )


def test_a_final_size_gives_the_standard_error_of_theory(fitted):
    """From the central limit theorem for a major outbreak's final size, with exponential infectiousness."""
    totals = {"all": {"model": "ever(I)", "value": 1594, "noise": "poisson"}}
    fit = fitted(sir(2000, 1, totals=totals))[2]
    r0, share = 3 * fit.x[0], 1594 / 2000
    theory = np.sqrt((1 + r0**2 * (1 - share)) / (2000 * share * (1 - share)))
    assert np.std(3 * simulated(fit, 400)[0].draws) == pytest.approx(theory, rel=0.12)


def test_replicates_took_off_and_are_lined_up_only_if_the_start_is_estimated(fitted):
    peaks = {}
    for seeds, parameters in ((1, BETA), ("seed", BETA | {"seed": {"bounds": [0.01, 1]}})):
        outbreaks = Outbreaks.of(fitted(sir(seeds=seeds, parameters=parameters))[2], 0)
        rows = outbreaks.rows("test", range(60))
        assert rows.sum(axis=1).min() > 80
        peaks[seeds] = np.std(rows @ np.arange(30) / rows.sum(axis=1))
    assert peaks["seed"] < 0.6 < 1.2 < peaks[1]


def test_a_model_that_reads_the_clock_is_never_shifted(fitted):
    study = sir(
        seeds="seed",
        parameters=BETA | {"seed": {"bounds": [1, 9]}},
        force="beta * I / N * (1 if t < 12 else 0.8)",
    )
    assert list(Outbreaks.of(fitted(study)[2], 0).shifts) == [0]


def test_only_the_noise_that_chance_leaves_unexplained_is_added(fitted):
    fit = fitted(sir(seeds="seed", parameters=BETA | {"seed": {"bounds": [0.01, 20]}}))[2]
    exact = Outbreaks.of(fit, 1).rows("test", range(5))
    shares = []
    for rows in (exact, exact + np.random.default_rng(0).normal(0, 20, exact.shape)):
        problems = [fit.problem.varied(series=(replace(fit.problem.series[0], values=row),)) for row in rows]
        shares.append(np.median([simulated(refine(own, fit.x), 20)[1].noise[0][1] for own in problems]))
    assert shares[0] < 0.4 < 0.85 < shares[1]


def test_auto_allows_for_chance_in_a_small_population(fitted):
    school = fitted(sir())
    auto, smooth = assess(school[2], "auto"), assess(school[2], "bootstrap")
    assert auto.method == "simulated"
    wide, narrow = auto.intervals["r0"], smooth.intervals["r0"]
    assert wide.lower < narrow.lower < narrow.upper < wide.upper
    assert wide.upper - wide.lower > 2 * (narrow.upper - narrow.lower)
    assert assess(fitted(sir(people=10**6))[2], "auto").method == "bootstrap"


def test_shares_of_a_population_cannot_be_simulated(fitted):
    counts = pd.DataFrame({"day": range(8), "ill": [0.01, 0.016, 0.03, 0.04, 0.07, 0.1, 0.14, 0.18]})
    shares = fitted(sir(1, 0.01, observe={"ill": {"model": "I"}}, data=counts))
    with pytest.raises(InputError, match="too few to simulate"):
        assess(shares[2], "simulated")
    found = assess(shares[2], "auto")
    assert found.method == "bootstrap"
    assert "too few to simulate" in found.refusal.cause


def test_the_command_writes_a_report_that_a_loaded_result_redraws(run, tmp_path):
    study = sir(seeds="seed", parameters=BETA | {"seed": {"bounds": [0.01, 20]}, "idle": {"bounds": [0, 1]}})
    study.save(tmp_path / "study.toml")
    run("fit", "study.toml", "--intervals", "simulated", "--replicates", 40, "--out", "out")
    loaded = sickbay.load(tmp_path / "out")
    assert loaded["intervals"] == "simulated"
    assert loaded["parameters"]["idle"]["verdict"] == "not determined"
    assert len(loaded.to_frame("replicates")) == 40
    curves = loaded.to_frame("curves")
    peak = curves.loc[curves["fitted"].idxmax()]
    assert peak["lower"] < peak["fitted"] < peak["upper"]
    page = (loaded.save(tmp_path / "again") / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Replicates", "Profiles", "95% band", "do not determine idle"))
