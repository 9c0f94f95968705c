import pytest
from models import SCHOOL
from scipy import stats

import sickbay
from sickbay.selection.library import named_models


def test_the_four_campus_models(run, shared):
    flags = [
        "--population",
        18234,
        "--new",
        "reported",
        "--active-days",
        6,
        "--set",
        "infectious=6",
        "--set",
        "seed=11",
    ]
    found = run(
        "compare",
        "sir",
        "siqr",
        "spir-full",
        "spir",
        "--data",
        shared("data/campus-2009/reported.csv"),
        *flags,
        "--json",
    )
    assert [model["title"] for model in found["models"]] == [
        "SPIR",
        "SPIR with full protection",
        "SIQR",
        "SIR",
    ]
    shares = [model["sse"] / 18234**2 for model in found["models"]]
    assert shares == pytest.approx([0.000716, 0.000797, 0.002007, 0.011627], abs=1e-6)
    tests = {(test["reduced"], test["full"]): test for test in found["f_tests"]}
    assert set(tests) == {
        ("SIR", "SIQR"),
        ("SIR", "SPIR"),
        ("SIR", "SPIR with full protection"),
        ("SPIR with full protection", "SPIR"),
    }
    statistic = (shares[1] - shares[0]) / (shares[0] / 101)
    assert tests["SPIR with full protection", "SPIR"]["p_value"] == pytest.approx(
        stats.f.sf(statistic, 1, 101)
    )
    assert "optimistic" in found["warnings"][0]


def test_protection_stops_the_campus_outbreak_at_89_percent(shared):
    shared("data/campus-2009")
    fitted = {"a": 5.468e-5, "c": 3.725e-6}
    found = sickbay.check(shared("studies/campus-spir.toml"), overrides=fitted, r0_against="P")
    assert found["r0_against"]["crossing"] / 18234 == pytest.approx(0.89, abs=0.005)


def test_every_named_model_fits_a_table():
    names = list(named_models())
    found = sickbay.compare(names, data=SCHOOL / "counts.csv", population=763, census="in_bed", starts=8)
    assert len(found["models"]) == len(names) == 10
    assert all(model["r2"] > 0.7 for model in found["models"])


def test_counts_get_a_likelihood_ratio_test():
    found = sickbay.compare(["sir", "sir-immune"], data=SCHOOL / "counts.csv", population=5000, new="in_bed")
    worse, better = sorted((model["objective"] for model in found["models"]), reverse=True)
    assert found["f_tests"][0]["p_value"] == pytest.approx(stats.chi2.sf(worse - better, 1))


def test_different_data_or_objectives_are_refused(run):
    study = sickbay.Study.read(SCHOOL / "boarding-school.toml")
    run("compare", SCHOOL / "boarding-school.toml", SCHOOL / "boarding-school-daily.toml", status=2)
    with pytest.raises(sickbay.InputError, match="weight convalescent differently"):
        sickbay.compare(
            [study, study.revised({"observe": study.tables["observe"] | {"convalescent": {"model": "C"}}})]
        )


def test_particles_rank_by_the_exact_likelihoods_of_stochastic_outbreaks(shared):
    def study(law):
        return sickbay.Study(
            title=law,
            population=30,
            flows={"S -> I": {"force": "I / N"}, "I -> R": {"after": law}},
            initial={"S": "rest", "I": 2},
            data={"file": shared("data/exact-likelihoods/small.csv"), "first_day": 1},
            observe={"ill_poisson": {"model": "0.8 * I + 1e-6", "noise": "poisson"}},
        )

    result = sickbay.compare(
        [study("exponential(2.5)"), study("gamma(2.5, 2)")], method="particle", particles=1000
    )
    assert [model.title for model in result.models] == ["gamma(2.5, 2)", "exponential(2.5)"]
    for model, exact in zip(result.models, (-22.699675, -25.000273), strict=True):
        assert model.log_likelihood == pytest.approx(exact, abs=4 * model.log_likelihood_error + 0.02)
        assert model.aicc == -2 * model.log_likelihood
