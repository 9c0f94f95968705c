import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sickbay
from sickbay.errors import InputError
from sickbay.inference.fitting import refine
from sickbay.inference.intervals.methods import assess
from sickbay.inference.intervals.profile import Holder
from sickbay.inference.intervals.wald import Wald
from sickbay.inference.residuals import _student
from sickbay.report.text.fit import words
from sickbay.results.fitted import fit_numbers

DAYS = np.arange(20)
LINE = 50 + 3 * DAYS + np.random.default_rng(1).normal(0, 4, 20)
DESIGN = np.column_stack([np.ones(20), DAYS])
BEST, (SSE,) = np.linalg.lstsq(DESIGN, LINE)[:2]


def described(study, observations, uncertainty):
    numbers = fit_numbers(study, observations, uncertainty, 0, flows=())
    return numbers, words(numbers)


def textbook(weights):
    """Student's interval for a weighted sum of the line's intercept and slope."""
    half = stats.t.ppf(0.975, 18) * np.sqrt(SSE / 18 * weights @ np.linalg.inv(DESIGN.T @ DESIGN) @ weights)
    return pytest.approx([BEST @ weights - half, BEST @ weights + half], abs=0.01 * half)


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 7, 30, 1000])
def test_students_point_is_scipys(freedom):
    assert _student(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-3)


@pytest.mark.parametrize("method", ["curvature", "profile"])
def test_a_straight_line_gets_the_textbook_intervals_and_band(regression, method):
    result = sickbay.fit(regression(LINE, define={"gap": "a - 17 * b"}), intervals=method)
    entries = result["parameters"] | result["derived"]
    for name, weights in {"a": [1, 0], "b": [0, 1], "gap": [1, -17]}.items():
        assert [entries[name]["lower"], entries[name]["upper"]] == textbook(np.array(weights))
    assert list(result.to_frame("curves").iloc[-1][["lower", "upper"]]) == textbook(np.array([1, 19]))


def test_a_poisson_mean_gets_the_likelihood_ratio_interval(regression):
    counts = np.array([1, 0, 2, 1, 0, 3, 1, 1])
    study = regression(counts, "m", "poisson", {"m": {"bounds": [0.001, 50]}}, {"square": "m * m"})
    result = sickbay.fit(study, intervals="profile")

    def beyond(mean):
        return 2 * np.sum(stats.poisson.logpmf(counts, 9 / 8) - stats.poisson.logpmf(counts, mean)) - 3.8415

    ends = np.array([optimize.brentq(beyond, 0.01, 9 / 8), optimize.brentq(beyond, 9 / 8, 9)])
    for entry, power in ((result["parameters"]["m"], 1), (result["derived"]["square"], 2)):
        assert [entry["lower"], entry["upper"]] == pytest.approx(ends**power, rel=0.01)


def test_the_profile_of_the_infectious_period_matches_the_checked_values(school):
    checked = {1.3: 809, 1.6: 785, 1.86: 784, 2.2: 793, 3.0: 809}
    fit = school[2]
    holder = Holder(Wald(fit), fit.problem)
    held = [
        holder.hold({"infectious": holder.place_of("infectious", days)}, fit.x).objective for days in checked
    ]
    assert held == pytest.approx(list(checked.values()), abs=1)
    numbers, said = described(*school[:2], assess(fit, "profile"))
    walked = numbers.profiles.query("name == 'infectious'")
    assert np.interp(list(checked), walked["value"], walked["objective"]) == pytest.approx(held, abs=5)
    r0 = numbers.derived["r0"]
    assert r0.lower < 5.9 < 12.7 < r0.upper
    assert any(line.startswith("R0 is weakly determined") for line in said.findings)
    assert numbers.parameters["bed_days"].verdict == "determined"


def test_the_quick_default_also_says_that_r0_is_weakly_determined(school):
    findings = " ".join(described(*school[:2], assess(school[2], "wald"))[1].findings)
    assert "R0 is weakly determined" in findings
    assert "curvature" in findings


def sir(counts, parameters, force, population=1e9, define=None, noise="poisson"):
    return sickbay.Study(
        population=population,
        parameters=parameters,
        define=define,
        flows={"S -> I": {"force": force}, "I -> R": {"rate": "gamma"}},
        initial={"S": "rest", "I": 10},
        observe={"ill": {"model": "I", "noise": noise}},
        data=pd.DataFrame({"day": np.arange(len(counts)), "ill": counts}),
    )


@pytest.mark.parametrize("method", ["curvature", "profile", "bootstrap"])
def test_pure_growth_does_not_determine_the_rates_separately(method):
    counts = np.random.default_rng(2).poisson(10 * np.exp(0.3 * np.arange(12)))
    bounds = {"beta": {"bounds": [0, 5]}, "gamma": {"bounds": [0.01, 2]}}
    result = sickbay.fit(
        sir(counts, bounds, "beta * I / N", define={"growth": "beta - gamma"}), intervals=method
    )
    for name, partner in (("beta", "gamma"), ("gamma", "beta")):
        entry = result["parameters"][name]
        assert (entry["verdict"], entry["partner"], entry["open"]) == (
            "not determined separately",
            partner,
            "both",
        )
    assert result["parameters"]["gamma"]["upper"] == pytest.approx(2)
    assert "beta and gamma are not determined separately" in result.summary()
    assert result["derived"]["r0"]["open"]
    growth = result["derived"]["growth"]
    assert growth["verdict"] == "determined"
    assert 0.28 < growth["lower"] < growth["estimate"] < growth["upper"] < 0.32


def test_r0_through_define_has_the_profile_of_r0_as_a_parameter():
    counts = [10, 17, 24, 45, 61, 98, 139, 166, 205, 221, 208, 197, 170, 141, 120, 99]
    rate = {"bounds": [0.01, 3]}
    defined = sir(counts, {"beta": rate, "gamma": rate}, "lambda", 800, {"lambda": "beta * I / N"})
    direct = sir(counts, {"r0": {"bounds": [1, 20]}, "gamma": rate}, "r0 * gamma * I / N", 800)
    one, other = (sickbay.fit(study, intervals="profile") for study in (defined, direct))
    for entry in (other["parameters"]["r0"], other["derived"]["r0"]):
        for key in ("estimate", "lower", "upper"):
            assert one["derived"]["r0"][key] == pytest.approx(entry[key], rel=1e-3)
    assert one["derived"]["generation_time"]["upper"] == pytest.approx(
        1 / one["parameters"]["gamma"]["lower"], rel=2e-3
    )


def test_a_parameter_that_does_nothing_and_one_with_only_a_limit(regression):
    counts = np.r_[100.0, 20 + np.random.default_rng(3).normal(0, 2, 19)]
    counts[1] = 18
    bounds = {"a": {"bounds": [0, 100]}, "k": {"bounds": [0.01, np.inf]}, "idle": {"bounds": [1, 9]}}
    study = regression(counts, "a + 80 * exp(-k * t) + 1e-12 * idle", parameters=bounds)
    found = sickbay.fit(study, intervals="profile")["parameters"]
    assert [found[name]["verdict"] for name in bounds] == [
        "determined",
        "bounded on one side",
        "not determined",
    ]
    assert (found["k"]["open"], found["k"]["upper"]) == ("upper", None)
    assert 2 < found["k"]["lower"] < 5
    assert [found["idle"]["lower"], found["idle"]["upper"]] == pytest.approx([1, 9])


def test_a_profile_that_finds_a_better_optimum_refits_and_says_so(regression, fitted):
    # The slope peaks twice as b varies, and only the second peak is steep enough for the data.
    slope = "(2.7 * exp(-(b - 1) ** 2 / 2) + 2.8 * exp(-(b - 3.2) ** 2 / 2)) * 0.885"
    study = regression(
        LINE, f"a + {slope} * t", parameters={"a": {"bounds": [0, 99]}, "b": {"bounds": [0, 5]}}
    )
    study, observations, best = fitted(study)
    stuck = refine(best.problem, np.array([50, 1.0]))
    assert stuck.objective > 1.05 * best.objective
    found = assess(stuck, "profile")
    assert found.fit.objective == pytest.approx(best.objective)
    numbers, said = described(study, observations, found)
    assert numbers.objective == pytest.approx(best.objective)
    assert any("A profile found a better optimum" in line for line in said.warnings)
    assert found.intervals["b"].lower < best.x[1] < found.intervals["b"].upper
    held = assess(stuck, "profile", admits=lambda fit: fit.x[1] < 2)
    assert held.fit is stuck
    assert any("passed over" in line for line in described(study, observations, held)[1].warnings)


def test_no_spare_point_leaves_every_interval_open(regression):
    result = sickbay.fit(regression([3, 5]), intervals="bootstrap")
    assert {entry["open"] for entry in result["parameters"].values()} == {"both"}


@pytest.mark.parametrize("second", ["b", "gap"])
def test_the_plausible_set_of_a_line_is_its_confidence_ellipse(regression, second, tmp_path):
    result = sickbay.fit(regression(LINE, define={"gap": "a - 17 * b"}), plausible=["a", second])
    nodes = result.to_frame("plausible")
    slopes = nodes["y"] if second == "b" else (nodes["x"] - nodes["y"]) / 17
    exact = np.sum((np.column_stack([nodes["x"], slopes]) @ DESIGN.T - LINE) ** 2, axis=1)
    assert result["plausible"]["limit"] == pytest.approx(SSE * (1 + 2 / 18 * stats.f.ppf(0.95, 2, 18)))
    near = exact < 2 * result["plausible"]["limit"]
    assert nodes["objective"][near].to_numpy() == pytest.approx(exact[near], rel=0.01)
    assert 10 < nodes["plausible"].sum() < 200
    assert sickbay.load(result.save(tmp_path / "out")).plot("plausible").axes[0].get_ylabel() == second


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plausible": "a"}, "two different names"),
        ({"plausible": "a,a"}, "two different names"),
        ({"plausible": "a,bb"}, 'Did you mean "b"'),
        ({"plausible": "a=1,b"}, "not a range"),
        ({"plausible": "a=0:5000,b"}, "from -1000 to 1000"),
        ({"intervals": "boostrap"}, 'Did you mean "bootstrap"'),
        ({"replicates": 100}, "makes no replicates"),
        ({"intervals": "bootstrap", "replicates": 10**9}, "out of range"),
        ({"intervals": "profile", "resample": "block"}, "Only the bootstrap"),
        ({"intervals": "simulated"}, "No flow is marked as an infection"),
    ],
)
def test_bad_options_are_explained(regression, options, message):
    with pytest.raises(InputError, match=message):
        sickbay.fit(regression(LINE), **options)


def test_a_noise_size_that_runs_off_to_infinity_is_still_bounded_below(regression):
    counts = [20, 22, 19, 21, 18, 20, 23, 17, 20, 21]
    study = regression(
        counts, "m", "negbin(size)", {"m": {"bounds": [1, 99]}, "size": {"bounds": [0, np.inf]}}
    )
    size = sickbay.fit(study, intervals="profile")["parameters"]["size"]
    assert (size["verdict"], size["open"], size["upper"]) == ("bounded on one side", "upper", None)
    mean = np.mean(counts)
    at_end = stats.nbinom.logpmf(counts, size["lower"], size["lower"] / (size["lower"] + mean))
    assert 2 * np.sum(stats.poisson.logpmf(counts, mean) - at_end) == pytest.approx(3.84, abs=0.1)


@pytest.mark.parametrize("method", ["curvature", "profile"])
def test_an_r0_of_nearly_zero_is_still_bounded_above(method):
    study = sir([10, 5, 3, 2, 1, 0, 0, 0], {"beta": {"bounds": [1e-9, 5]}, "gamma": 0.5}, "beta * I / N", 500)
    result = sickbay.fit(study, intervals=method)
    r0 = result["derived"]["r0"]
    assert result["parameters"]["beta"]["upper"] == pytest.approx(r0["upper"] / 2, rel=0.01)
    assert (r0["verdict"], r0["open"]) == ("bounded on one side", "lower")
    assert r0["estimate"] < 1e-6 < 0.1 < r0["upper"] < 1
