"""The verb and the command: published figures, measures, grids and reports."""

from dataclasses import astuple
from importlib.resources import files

import numpy as np
import pytest

import sickbay
from sickbay.errors import InputError
from sickbay.methods.simulation.ensemble import half_width

SEIBC = str(files("sickbay") / "examples" / "seibc" / "seibc.toml")
# EpidemIQs 2025: the mean B curve's peak, day and width. Then major outbreaks' peak, beta shared.
TABLE = {
    "baseline": (375.6, 2.97, 5.35, 106),
    "latent_2d": (310.1, 3.76, 6.64, 78),
    "infectious_2d": (309.1, 3.84, 6.65, 78),
    "bed_2d": (311.6, 2.65, 4.44, 78),
    "bed_4d": (419.6, 3.21, 6.23, 130),
    "all_slow": (264.5, 4.85, 7.91, 62),
}


def test_the_papers_table_needs_beta_on_every_edge(run):
    result = run("simulate", SEIBC, "--runs", 500, "--network", "complete", "--per-edge", "--json")
    for name, (peak, day, width, _) in TABLE.items():
        curve = result["scenarios"].get(name, result)["mean_curve"]["B"]
        assert curve["peak"] == pytest.approx(peak, rel=0.01)
        assert (curve["peak_day"], curve["width"]) == pytest.approx((day, width), abs=0.15)
    assert result["r0"] == pytest.approx(1.65 * 762)
    assert "absurd" in result["warnings"][0]


def test_beta_shared_among_contacts(run):
    result = run("simulate", SEIBC, "--runs", 2000, "--network", "complete", "--json")
    for name, (*_, peak) in TABLE.items():
        own = result["scenarios"].get(name, result)
        assert own["outbreaks"]["major"]["compartments"]["B"]["peak"]["mean"] == pytest.approx(
            peak, rel=0.025
        )
        assert own["outbreaks"]["major"]["attack_rate"]["mean"] == pytest.approx(0.666, abs=0.01)
        assert own["major_share"] == pytest.approx(0.39, abs=0.035)
    assert result["major_share"] == np.mean(np.array(result["runs"]["infected"]) > 76.3)
    assert not result["warnings"]


@pytest.mark.parametrize("options", [{}, {"network": "random(6)"}, {"method": "stepped"}])
def test_workers_change_nothing(sir, options):
    one, three = (sickbay.simulate(sir(300), runs=101, workers=n, **options) for n in (1, 3))
    assert dict(one) == dict(three)
    assert all(one.to_frame(name).equals(three.to_frame(name)) for name in one.tables)
    assert one["runs"] != sickbay.simulate(sir(300), runs=101, seed=1, **options)["runs"]


def test_measures_of_a_run_that_leaves_nothing_to_chance():
    flows = {"S -> E": {"force": "0 * I"}, "E -> I": {"after": "fixed(1.5)"}, "I -> R": {"after": "fixed(4)"}}
    result = sickbay.simulate(sickbay.Study(population=20, flows=flows, initial={"S": 15, "E": 5}), runs=9)
    own = result["outbreaks"]["all"]
    assert own["duration"]["mean"] == 5.5
    assert [own["compartments"]["I"][key]["mean"] for key in ("peak", "peak_day", "width")] == [5, 1.5, 4]
    assert result["mean_curve"]["I"] == {"peak": 5, "peak_day": 1.5, "width": 4}
    bands = result.to_frame("bands").query("outbreaks == 'all' and compartment == 'R'")
    assert np.array_equal(bands["5%"], 5 * (bands["day"] >= 5.5))
    assert result["time"][-1] == 6


def test_width_at_half_peak():
    days = np.arange(5.0)
    assert half_width(days, np.array([0, 4, 10, 6, 2.0]), 10.0) == pytest.approx(3.25 - 7 / 6)
    assert half_width(days, np.array([10, 0, 0, 0, 0.0]), 10.0) == 0.5
    assert np.isnan(half_width(days, days, 4.0))


@pytest.mark.parametrize("runs", [(), ("--runs", 50)])
def test_a_grid_crosses_the_scenarios(run, runs):
    result = run(
        "simulate", SEIBC, "--grid", "beta=1.65:2.65:2", "--grid", "bed_days=3", "--days", 60, *runs, "--json"
    )
    assert len(result["scenarios"]) == 5 + 12
    assert result["scenarios"]["beta=1.65, bed_days=3"]["infected"] == result["infected"]
    stronger = result["scenarios"]["latent_2d, beta=2.65, bed_days=3"]
    assert stronger["r0"] == pytest.approx(2.65)
    assert stronger["grid"] == {"beta": 2.65, "bed_days": 3}


def test_millions_run_in_steps_and_say_so(sir):
    result = sickbay.simulate(sir(50_000_000, infected=100), runs=5)
    assert result["method"] == "stepped"
    assert "approximation" in result["warnings"][0]
    assert result["infected"] / 5e7 == pytest.approx(sickbay.final_size(2), rel=0.002)


def test_an_outbreak_cut_short_is_flagged(sir):
    assert "still ill on day 2" in sickbay.simulate(sir(300), runs=20, days=2)["warnings"][0]


def test_a_saved_result_redraws(sir, tmp_path):
    study = sir(60, "b * I / N", parameters={"b": 2}, scenarios={"none": {"b": 0}})
    sickbay.simulate(study, runs=30, network="random(5)", list_cases=True).save(tmp_path / "out")
    assert sickbay.load(tmp_path / "out").plot("degrees").axes[0].get_title("left") == "random(5)"
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert all(
        heading in page for heading in ("Final sizes", "Scenarios", "The network", "Who infected whom")
    )


@pytest.mark.parametrize(
    ("force", "options", "words"),
    [
        ("I", {"network": "complete"}, "without `runs`"),
        ("I", {"runs": 5, "per_edge": True}, "without `network`"),
        ("I", {"runs": 0}, "out of range"),
        ("I", {"runs": 5, "days": -1}, "out of range"),
        ("I", {"runs": 5, "network": "complete", "method": "stepped"}, "always exact"),
        ("I", {"grid": {"b": [1]}}, "not a parameter"),
        ("I", {"grid": {"N": range(10, 1000)}}, "limit is 200"),
        ("I", {"runs": 10**6, "overrides": {"N": 900_000}}, "Runs times people"),
        ("I * (0.001 - t)", {"runs": 50}, "negative"),
        ("I * (0.001 - t)", {"runs": 50, "method": "stepped"}, "negative"),
        ("I * (0.001 - t)", {"runs": 50, "network": "random(3)"}, "negative"),
        ("I / R", {"runs": 5}, "no finite value"),
    ],
)
def test_refusals(sir, force, options, words):
    with pytest.raises(InputError, match=words):
        sickbay.simulate(sir(30, force), **options)


@pytest.mark.parametrize("options", [{}, {"method": "stepped"}, {"network": "random(3)"}])
def test_a_cycle_that_takes_no_time_is_refused(options):
    flows = {"S -> I": {"force": "I"}, "I -> J": {"after": "fixed(0)"}, "J -> I": {"after": "fixed(0)"}}
    with pytest.raises(InputError, match="cycle"):
        sickbay.simulate(
            sickbay.Study(population=9, flows=flows, initial={"S": 8, "I": 1}), runs=1, **options
        )


def test_a_first_case_alone_is_no_major_outbreak():
    flows = {"S -> I": {"force": "0.05 * I / N"}, "I -> R": {"rate": 0.25}}
    result = sickbay.simulate(sickbay.Study(population=8, flows=flows, initial={"S": 7, "I": 1}), runs=5000)
    assert result.no_spread_share == pytest.approx(0.25 / (0.25 + 0.05 * 7 / 8), abs=0.015)
    assert result.major_share == pytest.approx(1 - result.no_spread_share)
    assert "the first case infected nobody" in result["findings"][1]
    many = sickbay.Study(population=1000, flows=flows, initial={"S": 800, "I": 200})
    assert sickbay.simulate(many, runs=50).major_share == 0


@pytest.mark.parametrize("runs", [None, 4])
def test_species_are_counted_apart(runs):
    flows = {
        "Sh -> Ih": {"force": "0.15 * Iv / 10000"},
        "Ih -> Rh": {"rate": 0.2},
        "Sv -> Iv": {"force": "0.15 * Ih / 10000"},
        "Iv -> Dv": {"rate": 0.1},
    }
    study = sickbay.Study(population=60_000, flows=flows, initial={"Sh": 9990, "Ih": 10, "Sv": 50_000})
    result = sickbay.simulate(study, runs=runs)
    hosts, vectors = result.populations
    assert (hosts.people, vectors.people) == (10_000, 50_000)
    assert hosts.infected == pytest.approx(9798, abs=30 if runs else 0.5)
    assert "among the 10,000 of Sh" in result.summary()
    assert "of the population" not in result.summary()


def test_the_unborn_and_the_dead_are_not_counted_as_alive():
    flows = {
        "U -> S": {"rate": "0.001 * (S + I + R) / U"},
        "S -> I": {"force": "0.5 * I / (S + I + R)"},
        "I -> R": {"rate": 0.1},
    } | {f"{c} -> D": {"rate": 0.001} for c in "SIR"}
    study = sickbay.Study(population=1_100_000, flows=flows, initial={"U": "rest", "S": 99_990, "I": 10})
    assert astuple(sickbay.simulate(study, days=100).turnover) == pytest.approx((1e5, 1e4, 1e4, 1e5))


def test_the_caution_covers_the_error_after_a_deep_trough():
    flows = {"S -> I": {"force": "0.5 * I / N"}, "I -> R": {"after": "fixed(5)"}}
    flows["R -> S"] = {"after": "gamma(180, 2.5)"}
    study = sickbay.Study(population=100_000, flows=flows, initial={"S": "rest", "I": 10})
    result = sickbay.simulate(study, days=310)
    assert abs(result.compartments["I"][300] / 3214 - 1) < result.smooth.doubts[0].error
    assert "would have ended there" in result["warnings"][-1]
